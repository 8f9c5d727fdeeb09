from tests.support.commands import run


def test_at_80_columns_each_bundle_has_one_row_and_no_name_is_split():
    listing, [rows] = run("models").out, run("models", "--json").objects
    lines = listing.splitlines()
    assert max(map(len, lines)) <= 80
    for row in rows:
        [line] = [line for line in lines if line.startswith(f"{row['profile']} ")]
        assert row["state"] in line and line.endswith(row["cell"])
        assert set(row["models"]) <= set(listing.replace(",", " ").split())


def test_a_profile_with_no_model_says_what_it_holds_instead():
    lines = [line.strip() for line in run("models").out.splitlines()]
    row = next(at for at, line in enumerate(lines) if line.startswith("lg-m50"))
    assert lines[row + 1] == "learnt curves"
