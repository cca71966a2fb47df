"""The HTML page, in Chromium."""

import pandas as pd

import cfpq_neo4j as cfpq
from cfpq_neo4j.render.page import as_html
from tests.support.chromium import new_page
from tests.support.witnesses import AWKWARD, chain


def test_the_page_works_offline_and_shows_markup_as_text(chromium, tmp_path):
    file = tmp_path / "witness.html"
    file.write_text(as_html([chain(AWKWARD, type="<b>T</b>")], title=f"</title>{AWKWARD[0]}"))
    # The page's own policy would hide a failure to escape.
    page = new_page(chromium, offline=True, bypass_csp=True)
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(file.as_uri())

    assert requests == [file.as_uri()]
    assert page.locator("img, script, b").count() == 0
    assert page.title() == f"</title>{AWKWARD[0]}"
    nodes = page.locator("g.node:visible")
    assert [node.locator("text").first.text_content() for node in nodes.all()] == AWKWARD
    assert all(node.bounding_box()["width"] > 40 for node in nodes.all())
    assert page.locator("g.edge:visible").count() == page.locator("tr.step").count() == len(AWKWARD) - 1
    assert page.locator("tr.step td").first.inner_text().startswith(f"{AWKWARD[0]} -[:<b>T</b> ")


def test_on_a_phone_every_path_keeps_its_end(chromium):
    routes = [
        ["request", "validated request", "statement"],
        [f"station {n}" for n in range(12)],
        ["x" * 300, "y"],
    ]
    page = new_page(chromium)
    page.set_viewport_size({"width": 390, "height": 800})
    page.set_content(as_html([chain(names, type="CONNECTS_TO") for names in routes]))
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    nodes = page.locator("g.node:visible")
    assert nodes.count() == sum(map(len, routes))
    boxes = "all => all.map(each => each.getBoundingClientRect().toJSON())"
    assert max(box["right"] for box in page.locator("svg:visible, td span").evaluate_all(boxes)) <= 390
    # The drawings fit by their layout, not by shrinking until nobody can read them.
    assert min(box["height"] for box in nodes.evaluate_all(boxes)) > 36


def test_on_a_phone_a_cycle_and_a_deep_rule_stay_readable(chromium):
    ring = [f"a rather long name {n}" for n in range(6)]
    edges = pd.DataFrame({"source": ring, "type": "TRANSFERS_TO", "target": ring[1:] + ring[:1]})
    edges = pd.concat([edges, edges.assign(target=ring[2:] + ring[:2], type="PAYS")])
    witness = cfpq.from_pandas(edges).path(
        "S = (:TRANSFERS_TO Deep){7} :PAYS{4}; Deep = (:PAYS Deep ^:PAYS)?;"
    )
    deep = cfpq.from_pandas(edges).paths("S = :PAYS S? :TRANSFERS_TO;", source=ring[0], limit=14)
    page = new_page(chromium)
    page.set_viewport_size({"width": 390, "height": 800})
    page.set_content(as_html([witness, list(deep)[-1]]))
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    sizes = "all => all.map(each => each.getBoundingClientRect().toJSON())"
    assert min(box["height"] for box in page.locator("g.edge text:visible").evaluate_all(sizes)) >= 10
    assert max(box["width"] for box in page.locator("span.indent").evaluate_all(sizes)) < 140
