"""report.html as its text and the data of its plots."""

import base64
import json
from html.parser import HTMLParser

import numpy as np


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.attributes, self.plots, self.text = set(), set(), {}, ""
        self.programs, self._script = 0, None
        self.feed((folder / "report.html").read_text(encoding="utf-8"))
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes |= dict(attributes).keys()
        self.text += " "
        self._script = dict(attributes) if tag == "script" else None

    def handle_endtag(self, tag):
        self._script = None

    def handle_data(self, data):
        if self._script is None:
            self.text += data
        elif self._script.get("type") != "application/json":
            self.programs += 1
        elif "id" in self._script:
            self.time_axis = json.loads(data)
        else:
            plot, arrays = json.loads(data).values()
            for series in plot["series"]:
                for axis in "xy":
                    packed = base64.b64decode(arrays[series[axis]["array"]])
                    series[axis] = np.frombuffer(packed, "<f4")
            self.plots[plot["title"]] = plot

    def labels(self, title):
        return [series["label"] for series in self.plots[title]["series"]]

    def series(self, title, label=""):
        """The last with that label, which lies on top."""
        return [each for each in self.plots[title]["series"] if each["label"] == label][-1]
