"""One self-contained HTML page. All that goes into it is escaped."""

import base64
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from ..files import write_text
from .style import save
from .tables import Rows


class Page:
    """Builds ``report.html`` in a folder, and saves each figure beside it."""

    def __init__(self, folder: Path, title: str, lead: str) -> None:
        self._folder, self._title = folder, escape(title)
        self._parts = [f"<h1>{self._title}</h1>", f'<p class="lead">{escape(lead)}</p>']

    def section(self, heading: str, text: str = "") -> None:
        self._parts.append(f"<h2>{escape(heading)}</h2>" + (f"<p>{escape(text)}</p>" if text else ""))

    def figures(self, figures: dict[str, Figure]) -> None:
        """Show figures side by side where there is room. The keys name their files."""
        images = []
        for name, figure in figures.items():
            save(figure, self._folder / name)
            source = "data:image/png;base64," + base64.b64encode((self._folder / f"{name}.png").read_bytes()).decode()
            images.append(f'<img alt="{escape(figure.axes[0].get_title())}" src="{source}">')
        self._parts.append(f'<div class="figures">{"".join(images)}</div>')

    def table(self, rows: Rows) -> None:
        head = "".join(f"<th>{escape(name)}</th>" for name in rows[0])
        body = "".join(
            "<tr>" + "".join(f"<td>{escape(str(each))}</td>" for each in row.values()) + "</tr>" for row in rows
        )
        self._parts.append(f'<div class="wide"><table><tr>{head}</tr>{body}</table></div>')

    def finish(self, settings: str) -> None:
        """Add the settings and write the page."""
        self.section("Settings")
        style = Path(__file__).with_name("page.css").read_text(encoding="utf-8")
        head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        head += f"<title>{self._title}</title><style>{style}</style>"
        body = "\n".join([*self._parts, f'<pre class="wide">{escape(settings)}</pre>'])
        html = f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
        write_text(self._folder / "report.html", html)
