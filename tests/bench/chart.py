"""Request rates as an SVG bar chart: a group for each workload, each on a scale of its own."""

from html import escape
from statistics import median

from report import number

WIDTH, MARGIN, BARS_LEFT, BAR_SPACE, ROW = 760, 20, 190, 470, 22
OURS, PEER, INK, FAINT = "#1f6feb", "#b1bac4", "#1f2328", "#59636e"


def text(x, y, content, **style):
    attributes = "".join(f' {name.replace("_", "-")}="{value}"' for name, value in style.items())
    return f'<text x="{x:.0f}" y="{y}"{attributes}>{escape(content)}</text>'


def bar(y, name, samples, scale):
    low, high = (BARS_LEFT + extreme(samples) * scale for extreme in (min, max))
    colour = OURS if name.startswith("ringcache") else PEER
    return [
        text(BARS_LEFT - 8, y, name, text_anchor="end"),
        f'<rect x="{BARS_LEFT}" y="{y - 12}" width="{median(samples) * scale:.0f}" height="16" '
        f'fill="{colour}"/>',
        f'<path d="M{low:.0f} {y - 4}H{high:.0f}" stroke="{INK}"/>',
        text(high + 6, y, number(median(samples))),
    ]


def draw(groups, machine):
    parts = [
        text(MARGIN, 28, "Requests per second", font_size=16, font_weight="bold"),
        text(MARGIN, 46, f"Bars are medians and lines are ranges. {machine}.", fill=FAINT),
    ]
    y = 52
    for title, contenders in groups.items():
        y += ROW + 8
        parts.append(text(MARGIN, y, title, font_weight="bold"))
        scale = BAR_SPACE / max(map(max, contenders.values()))
        for name, samples in contenders.items():
            y += ROW
            parts += bar(y, name, samples, scale)
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{y + MARGIN}" '
        f'font-family="sans-serif" font-size="12" fill="{INK}">',
        '<rect width="100%" height="100%" fill="white"/>', *parts, "</svg>\n",
    ])
