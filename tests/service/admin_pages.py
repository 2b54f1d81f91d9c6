"""Uses the admin as a browser without scripts would: a form is read from its page and sent back."""

import json
import re
from html import unescape
from html.parser import HTMLParser

from django.contrib.auth.models import Permission, User
from django.test import Client
from django.urls import reverse

from tieline.console.pictures.readings import LOADINGS


def url(name, *args):
    return reverse(f"admin:{name}", args=args)


class ShownMap:
    """What the script gets for a map. An element is `market/id`, and a tie line `/id`."""

    def __init__(self, title, frame, outline):
        self.title, self.frame, self.outline = title, frame, outline
        markets = dict(enumerate(outline["markets"]))
        names = {
            kind: [f"{markets.get(market, '')}/{id}" for _, market, id, *_ in outline[f"{kind}s"]]
            for kind in ("node", "line")
        } | {"market": markets}
        loadings = [LOADINGS[at] for at in frame["classes"]]
        states = zip(frame["flows"], frame["limits"], loadings, strict=True)
        self.lines = dict(zip(names["line"], states, strict=True))
        self.prices = dict(zip(names["node"], frame["prices"], strict=True))
        self.exports = dict(zip(outline["markets"], frame["exports"], strict=False))
        self.blocked = {names[kind][at]: why for kind, at, why in frame["blocked"]}
        self.booked, self.extra = (
            {names["line"][int(at)]: value for at, value in own.items()}
            for own in (frame["booked"], frame.get("extra", {}).get("flows", {}))
        )


class Page(HTMLParser):
    def __init__(self, response):
        super().__init__()
        self.status, self.html = response.status_code, response.content.decode()
        self.address = response.wsgi_request.get_full_path()
        self.values, self.links, self.rows = {}, {}, []
        self._texts, self._open, self._in_form, self._in_script = [], {}, False, False
        self.feed(self.html[self.html.index('id="main"') :])
        self.text = " ".join(" ".join(self._texts).split())

    def handle_starttag(self, tag, pairs):
        attributes = dict(pairs)
        self._open[tag] = attributes, len(self._texts)
        self._in_script = tag == "script"
        if tag == "form":
            self._in_form = "tl-form" in attributes.get("class", "")
        elif tag == "tr":
            self.rows.append([])
        elif self._in_form and tag == "input" and "name" in attributes:
            if "disabled" not in attributes and attributes["type"] not in ("checkbox", "file"):
                self.values[attributes["name"]] = attributes.get("value", "")
            elif "checked" in attributes:
                self.values.setdefault(attributes["name"], []).append(attributes.get("value", "on"))
        elif self._in_form and tag == "option":
            name = self._open["select"][0]["name"]
            if "selected" in attributes or name not in self.values:
                self.values[name] = attributes["value"]

    def handle_data(self, data):
        if not self._in_script:
            self._texts.append(data)

    def handle_endtag(self, tag):
        self._in_script = False
        attributes, start = self._open.get(tag, ({}, 0))
        if tag in ("a", "textarea", "td", "th"):
            text = "".join(self._texts[start:]).strip()
            if tag == "a":
                self.links[text] = attributes.get("href")
            elif tag == "textarea":
                self.values[attributes["name"]] = text
            else:
                self.rows[-1].append(text)

    def _figures(self, kind):
        for body in re.findall(rf"<figure[^>]* data-{kind} (.*?)</figure>", self.html, re.S):
            data = map(json.loads, re.findall(r'application/json">(.*?)</script>', body, re.S))
            yield unescape(re.search("<h2>(.*?)</h2>", body)[1]), *data

    def charts(self):
        """The figure that Plotly gets for each, by title."""
        return dict(self._figures("chart"))

    def maps(self):
        return [ShownMap(*parts) for parts in self._figures("map")]

    def error(self, field):
        return unescape(re.search(rf'id="id_{field}_error">(.*?)<', self.html)[1])


class Staff:
    def __init__(self, *permissions, name="staff", superuser=False):
        user = User.objects.create(username=name, is_staff=True, is_superuser=superuser)
        user.user_permissions.set(
            one for one in Permission.objects.all() if one.codename.startswith(permissions)
        )
        self.client = Client()
        self.client.force_login(user)

    def open(self, address, status=200):
        response = self.client.get(address, follow=True)
        assert response.status_code == status, address
        return Page(response)

    def press(self, address):
        return Page(self.client.post(address, follow=True))

    def send(self, page, values=None):
        """Sends a page's form, with some values changed. `page` may be an address."""
        page = self.open(page) if isinstance(page, str) else page
        response = self.client.post(page.address, page.values | (values or {}), follow=True)
        assert response.status_code == 200
        return Page(response)

    def save(self, page, values=None):
        answer = self.send(page, values)
        assert "Nothing was saved" not in answer.text, answer.text
        return answer

    def refused(self, page, values=None):
        answer = self.send(page, values)
        assert "Nothing was saved" in answer.text, answer.text
        return answer
