"""Reading back what a page or a plot shows."""

import re
from html.parser import HTMLParser


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.texts, self.charts = set(), set(), [], []
        self.source = path.read_text(encoding="utf-8")
        self.feed(self.source)
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes.update(name for name, _ in attributes)
        if tag == "svg":
            self.charts.append(dict(attributes)["aria-label"])
        for name, value in attributes:
            assert name == "aria-label" or not re.search(r"\b(nan|inf)\b|np\.", value)

    def handle_data(self, data):
        self.texts.append(data)

    @property
    def headings(self):
        return re.findall(r"<h[12]>([^<]*)", self.source)


def dots(ax, label):
    [found] = [collection for collection in ax.collections if collection.get_label() == label]
    return found.get_offsets().tolist()


def line(ax, label):
    [found] = [line for line in ax.lines if line.get_label() == label]
    return found.get_xydata().tolist()
