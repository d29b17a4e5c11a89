"""Small studies, and a reader of the text that a browser would show."""

from html.parser import HTMLParser

HOSTILE = "=1+1 <b>[red]$x$"


def study(model=None, objective=None, **tables):
    """Servers of rate 1 that never fail, so that Erlang's formula gives every answer."""
    return {
        "title": "Pool",
        "model": {"kind": "cluster", "servers": 14, "arrival_rate": 8, "service_time": 1, "server_price": 100}
        | (model or {}),
        "objective": objective or {"minimise": "price", "require": ["mean_wait <= 0.1 s"]},
        "vary": {"servers": "auto"},
    } | tables


def wait_chance(servers, load):
    blocked = 1.0
    for count in range(1, servers + 1):
        blocked = load * blocked / (count + load * blocked)
    return blocked / (1 - load / servers * (1 - blocked))


def mean_wait(servers, load):
    return wait_chance(servers, load) / (servers - load)


class Shown(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.text += data
