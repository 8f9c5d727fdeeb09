from docs.generate import REFERENCE, fresh

for page in REFERENCE.glob("*.md"):
    page.write_text(fresh(page.read_text("utf-8")), encoding="utf-8")
