import pytest

EDGES = """source,type,target,since
bob,PARENT,ann,1990
cat,PARENT,ann,1992
dan,PARENT,bob,2015
eve,PARENT,cat,2020
"""
NODES = """id,labels,name,age
ann,Person,Ann,70
bob,Person,Bob,45
cat,Person;Doctor,Cat,43
dan,Person,Kid,20
eve,Person,Kid,
"""
PROGRAM = """
Ancestor = :PARENT+;
Peer = :PARENT Peer? ^:PARENT;
Recent = :PARENT[since >= $year];
Line(child, parent, elder) :- (child)-/ :PARENT /->(parent), (parent)-/ :PARENT /->(elder);
Trail(child, p) :- p = (child)-/ :PARENT+ /->(top), top.id = 'ann';
Cyclic() :- Ancestor(x, x);
Rooted() :- NOT Cyclic();
"""


@pytest.fixture
def family(tmp_path, monkeypatch):
    """A current folder with family.cfpq, edges.csv and nodes.csv. Gives the options that read the graph."""
    monkeypatch.chdir(tmp_path)
    for name, text in {"edges.csv": EDGES, "nodes.csv": NODES, "family.cfpq": PROGRAM}.items():
        (tmp_path / name).write_text(text)
    return "--graph", "edges.csv", "--nodes", "nodes.csv"
