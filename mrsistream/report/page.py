"""One self-contained HTML page from a template that extends `templates/page.html`."""

import base64
import io
from dataclasses import dataclass
from typing import Any, Literal

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from matplotlib.figure import Figure

from mrsistream._version import __version__
from mrsistream.assess.assessment import Assessment

_ENVIRONMENT = Environment(
    loader=PackageLoader("mrsistream.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


@dataclass(frozen=True)
class Banner:
    """The verdict at the top of a page."""

    state: Literal["good", "watch", "stop"]
    headline: str
    reasons: tuple[str, ...] = ()


_HEADLINES = {"good": "Good: no fault is seen", "watch": "Watch: use with care", "stop": "Stop: do not use"}


def assessment_banner(assessment: Assessment) -> Banner:
    """Every fault with what to do about it, and what could not be checked."""
    reasons = [f"{text[0].upper()}{text[1:]}" for text in map(str, assessment.faults)]
    if assessment.unchecked:
        reasons.append(f"Not checked: {', '.join(assessment.unchecked)}.")
    return Banner(assessment.state, _HEADLINES[assessment.state], tuple(reasons))


def render_page(template: str, title: str, banner: Banner, **values: Any) -> str:
    page = _ENVIRONMENT.get_template(template)
    return page.render(title=title, banner=banner, version=__version__, **values)


def figure_html(figure: Figure, description: str) -> Markup:
    """An inline SVG image. `description` is what a screen reader says."""
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None})
    encoded = base64.b64encode(svg.getvalue()).decode("ascii")
    return Markup('<img alt="{}" src="data:image/svg+xml;base64,{}">').format(description, encoded)
