"""Fills a page's template. Every value is escaped here, so no page has to."""

import time

from jinja2 import Environment, PackageLoader, StrictUndefined

from cellgauge.common.text import printable
from cellgauge.version import __version__
from cellgauge.views import words


def fill(template: str, **values: object) -> str:
    templates = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"sentence": words.sentence, "counted": words.count}
    return templates.get_template(template).render(
        written=words.moment(time.time()), version=__version__, **values
    )
