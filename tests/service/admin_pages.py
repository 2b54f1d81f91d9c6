"""Uses the admin as a browser without scripts would: a form is read from its page and sent back."""

import re
from html import unescape
from html.parser import HTMLParser

from django.contrib.auth.models import Permission, User
from django.test import Client
from django.urls import reverse


def url(name, *args):
    return reverse(f"admin:{name}", args=args)


class Page(HTMLParser):
    def __init__(self, response):
        super().__init__()
        self.status, self.html = response.status_code, response.content.decode()
        self.address = response.wsgi_request.get_full_path()
        self.values, self.links, self.rows = {}, {}, []
        self._texts, self._open, self._in_form = [], {}, False
        self.feed(self.html[self.html.index('id="main"') :])
        self.text = " ".join(" ".join(self._texts).split())

    def handle_starttag(self, tag, pairs):
        attributes = dict(pairs)
        self._open[tag] = attributes, len(self._texts)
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
        self._texts.append(data)

    def handle_endtag(self, tag):
        attributes, start = self._open.get(tag, ({}, 0))
        if tag in ("a", "textarea", "td", "th"):
            text = "".join(self._texts[start:]).strip()
            if tag == "a":
                self.links[text] = attributes.get("href")
            elif tag == "textarea":
                self.values[attributes["name"]] = text
            else:
                self.rows[-1].append(text)

    def tips(self):
        """What pointing at the pictures' marks shows, each with its mark's CSS classes."""
        marks = re.findall(r'class="([^"]*)"[^>]*><title>(.*?)</title>', self.html)
        return {unescape(tip): css.split() for css, tip in marks}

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
