"""Graphs in their makers' own forms."""

import gzip
import lzma
import tarfile

import networkx as nx
import pytest

from cfpq_neo4j.errors import CfpqWarning, InputError
from cfpq_neo4j.files import read_files
from cfpq_neo4j.values import parse_date, parse_datetime
from tests.graph.contents import edges_in, nodes_in, triples_in

pytestmark = pytest.mark.filterwarnings("error::cfpq_neo4j.errors.CfpqWarning")

BARE = (set(), {})
TREE = "A,\nA.1,A\nA.1.1,A.1\nlonely,\n"


@pytest.mark.parametrize(
    ("header", "columns"),
    [("lineage,parent", {}), ("id,parent_id", {}), ("code,above", {"source": "code", "target": "above"})],
)
def test_a_root_in_a_table_of_parents_is_a_node(save, notes, header, columns):
    read = read_files(["UP=" + save(f"{header}\n{TREE}")], columns=columns)
    assert triples_in(read) == [("A.1", "UP", "A"), ("A.1.1", "UP", "A.1")]
    assert set(nodes_in(read)) == {"A", "A.1", "A.1.1", "lonely"}
    assert "line 2 has no parent" in notes()


def test_a_table_of_parents_from_pandas_read_downwards(save):
    path = save("id,parent,size\n1,,9\n2,1.0,5\n3,2.0,4\n")
    read = read_files([f"DOWN={path}"], columns={"source": "parent", "target": "id"})
    assert edges_in(read) == [("1", "DOWN", "2", {"size": 5}), ("2", "DOWN", "3", {"size": 4})]


@pytest.mark.parametrize("text", [f"source,target\n{TREE}", f"lineage,parent\n{TREE}A,B\n"])
def test_elsewhere_a_missing_end_is_an_error(save, text):
    with pytest.raises(InputError, match="line 2: the target is missing"):
        read_files(["UP=" + save(text)])


def test_gephi(save):
    path = save("Source,Target,Type,weight\nann,bob,Directed,3\n")
    assert edges_in(read_files([f"KNOWS={path}"])) == [("ann", "KNOWS", "bob", {"weight": 3})]
    save("Source,Target,Type\nann,bob,Undirected\n")
    for argument, type in (path, "Undirected"), (f"KNOWS={path}", "KNOWS"):
        with pytest.warns(CfpqWarning, match="Undirected.*one direction.*~"):
            assert triples_in(read_files([argument])) == [("ann", type, "bob")]


def test_a_type_that_no_row_takes(save):
    with pytest.raises(InputError, match=r"line 2: .*none would get KNOWS"):
        read_files(["KNOWS=" + save("source,type,target\na,LIKES,b\n")])


@pytest.mark.parametrize(
    "header",
    [
        '"_id","_labels","name","age","_start","_end","_type","name"',
        "_id:id,_labels:label,name,age:long,_start:id,_end:id,_type:label,name",
    ],
)
def test_apoc(save, header):
    path = save(
        f'{header}\n"1",":Person:Author","Ann","40",,,,\n"2",":Book","Tides","",,,,\n,,,,"1","2","WROTE","x"\n'
    )
    read = read_files([path])
    assert edges_in(read) == [("1", "WROTE", "2", {"name": "x"})]
    nodes = {"1": ({"Person", "Author"}, {"name": "Ann", "age": 40}), "2": ({"Book"}, {"name": "Tides"})}
    assert nodes_in(read) == nodes_in(read_files([path], [path])) == nodes
    assert len(edges_in(read_files([path], [path]))) == 1


@pytest.mark.parametrize(
    "text",
    [
        'n,r,m\n"(:Person {name: Ann, age: 40})",[:KNOWS {since: 2020}],'
        '"(:Person:`Top 1` {name: Smith, Bob})"\n',
        'a,b,r\n"(:Person {name: ""Ann"",age: 40})","(:Person:`Top 1` {name: ""Smith, Bob""})",'
        "[:KNOWS {since: 2020}]\n",
        'p\n"(:Person:`Top 1` {name: Smith, Bob})<-[:KNOWS {since: 2020}]-(:Person {name: Ann, age: 40})"\n'
        '"(:Person {name: Ann, age: 40})-[:KNOWS {since: 2020}]->(:Person:`Top 1` {name: Smith, Bob})"\n',
    ],
)
def test_browser(save, text):
    read = read_files([save(text)])
    assert edges_in(read) == [("Ann", "KNOWS", "Smith, Bob", {"since": 2020})]
    assert nodes_in(read) == {
        "Ann": ({"Person"}, {"name": "Ann", "age": 40}),
        "Smith, Bob": ({"Person", "Top 1"}, {"name": "Smith, Bob"}),
    }


def test_the_direction_in_an_export_of_browser(save, notes):
    path = save("m,r,n\n(:A {id: 1}),[:T],(:B {id: 2})\n")
    assert triples_in(read_files([path])) == [("1", "T", "2")] and "from left to right" in notes()
    assert triples_in(read_files([path], columns={"source": "n", "target": "m"})) == [("2", "T", "1")]


def test_two_nodes_of_one_name_stay_apart_in_an_export_of_browser(save):
    read = read_files([save("n,r,m\n(:Person {name: Ann}),[:OWNS],(:Boat {name: Ann})\n")])
    assert triples_in(read) == [("(:Person {name: Ann})", "OWNS", "(:Boat {name: Ann})")]
    with pytest.raises(InputError, match=r"line 3: .* is no whole node"):
        read_files([save("n,r,m\n(:A),[:T],(:B)\n(:A),[:T],(:B {x\n")])


def test_neptune(save):
    edges = save("~id,~from,~to,~label,weight:Double\ne1,v1,v2,knows,0.5\n")
    nodes = "~id,~label,ok:Bool,tags:String[],name:String(single),at:Date\n"
    nodes += "v1,a:B;c,true,x;y,7,2024-01-31T09:30:00Z\n"
    read = read_files([edges], [save(nodes, "nodes.csv")])
    assert edges_in(read) == [("v1", "knows", "v2", {"id": "e1", "weight": 0.5})]
    properties = {"ok": True, "tags": ("x", "y"), "name": "7", "at": parse_datetime("2024-01-31T09:30Z")}
    assert nodes_in(read)["v1"] == ({"a:B", "c"}, properties)
    in_cypher = save(":ID,:START_ID,:END_ID,:TYPE\ne1,v1,v2,knows\n")
    assert edges_in(read_files([in_cypher])) == [("v1", "knows", "v2", {"id": "e1"})]


def test_ldbc(save, notes):
    edges = [
        "KNOWS=" + save("Person.id|Person.id\n1|2\n", "knows.csv"),
        "IN=" + save("Person.id|Place.id\n2|70\n"),
    ]
    assert triples_in(read_files(edges)) == [("1", "KNOWS", "2"), ("2", "IN", "70")]
    save("Person.id|Place.id\n2|1\n")
    nodes = [save("id|name\n1|Ann\n", "person_0_0.csv"), "Place=" + save("id|name\n1|Lima\n", "cities.csv")]
    read = read_files(edges, nodes)
    assert "id spaces" in notes()
    assert nodes_in(read) == {
        "Person:1": (set(), {"name": "Ann"}),
        "Place:1": ({"Place"}, {"name": "Lima"}),
        "Person:2": BARE,
    }


def test_columns_for_one_file(save):
    files = ["A=" + save("x,y\na,b\n", "first.csv"), "B=" + save("x,y\nb,c\n", "./second.csv")]
    for name in "second.csv", "./second.csv", "B":
        columns = {f"{name}:source": "y", f"{name}:target": "x", "source": "x", "target": "y"}
        assert triples_in(read_files(files, columns=columns)) == [("a", "A", "b"), ("c", "B", "b")]
    with pytest.raises(InputError, match=r"'third\.csv', which is not among the files"):
        read_files(files, columns={"third.csv:source": "y"})


def test_labels_with_a_prefix(save):
    path, columns = save("id\tcategory\na\tbiolink:Gene\n"), {"labels": "category"}
    assert nodes_in(read_files([], [path], columns))["a"][0] == {"biolink:Gene"}
    assert nodes_in(read_files([], [path], columns, array_delimiter=";"))["a"][0] == {"biolink:Gene"}
    assert nodes_in(read_files([], [save(":ID,:LABEL\na,biolink:Gene;B\n")]))["a"][0] == {"biolink:Gene", "B"}


@pytest.mark.parametrize("cell", [":A:B", "A:B", "A;B"])
def test_labels_as_cypher_writes_them(save, cell):
    assert nodes_in(read_files([], [save(f"id,labels\na,{cell}\n")]))["a"][0] == {"A", "B"}


def test_the_options_of_neo4j_admin(save):
    edges = save(":START_ID;method;:END_ID;:TYPE\np1;'as;say';p2;BINDS\n")
    nodes = save(":ID;synonyms:string[];:LABEL\np1;'K1|KIN''1';Entity|Protein\n", "nodes.csv")
    read = read_files([edges], [nodes], quote="'", array_delimiter="|")
    assert edges_in(read) == [("p1", "BINDS", "p2", {"method": "as;say"})]
    assert nodes_in(read)["p1"] == ({"Entity", "Protein"}, {"synonyms": ("K1", "KIN'1")})
    with pytest.raises(InputError, match=r"line 2: .*single quotes.*--quote"):
        read_files([], [nodes])


def test_the_cells_of_neo4j_admin(save):
    """These are the values that `neo4j-admin database import` stores."""
    rows = '007,true,"",a\\;b\n08,TRUE,,a;;b\n9,1,\'=A1,a|b\n10,false,NA,\n'
    read = read_files([], [save("id:ID{id-type:long},b:boolean,s,t:string[]\n" + rows)])
    assert {id: own for id, (_, own) in nodes_in(read).items()} == {
        7: {"b": True, "s": "", "t": ("a\\", "b")},
        8: {"b": False, "t": ("a", "", "b")},
        9: {"b": False, "s": "'=A1", "t": ("a|b",)},
        10: {"b": False, "s": "NA"},
    }
    assert list(nodes_in(read_files([], [save(":ID\n# 5 bolt\n")]))) == ["# 5 bolt"]


def test_neptune_s_defaults_escapes_and_repeated_vertices(save):
    nodes = "~id,~label,nick:String,tags:String[],a\\:b:Int,code\nv,,x,p\\;q;r,1,7\nv,,y,,1,\nw,P,x,,,\n"
    read = read_files([save("~id,~from,~to\ne,v,w\n")], [save(nodes, "nodes.csv")])
    assert triples_in(read) == [("v", "edge", "w")]
    assert nodes_in(read) == {
        "v": ({"vertex"}, {"nick": ("x", "y"), "tags": ("p;q", "r"), "a:b": 1, "code": "7"}),
        "w": ({"P"}, {"nick": "x"}),
    }
    with pytest.raises(InputError, match=r"line 3: the node 'v' has nick 'y', but 'x'"):
        read_files([], [save("~id,nick:String(single)\nv,x\nv,y\n")])


@pytest.mark.parametrize(
    "text",
    [
        ":START_ID,:END_ID,:TYPE,source,target,type\n0,1,T,s,t,y\n",
        "source,target,type,~from,~to,~label\ns,t,y,0,1,T\n",
        "_id,_labels,_start,_end,_type,source,target,type\n0,:A,,,,,,\n,,0,1,T,s,t,y\n",
        '<graphml><graph><edge source="0" target="1" label="T"><data key="source">s</data>'
        '<data key="target">t</data><data key="type">y</data></edge></graph></graphml>',
    ],
)
def test_a_format_s_own_columns_win(save, text):
    assert edges_in(read_files([save(text)])) == [
        ("0", "T", "1", {"source": "s", "target": "t", "type": "y"})
    ]


def test_two_tables_that_each_count_from_one(save):
    edges = "ACTED_IN=" + save("source,target\n1,2\n")
    people = "Person=" + save("id,name\n1,ann\n", "people.csv")
    films = "Film=" + save("id,title\n1,Alien\n2,Up\n", "films.csv")
    with pytest.raises(InputError, match=r"films\.csv, line 2: .*people\.csv, line 2.*id spaces"):
        read_files([edges], [people, films])
    more = ["Star=" + save("id\n1\n", "stars.csv"), save("id,age\n1,40\n", "ages.csv")]
    known = nodes_in(read_files([edges], [people, *more]))["1"]
    assert known == ({"Person", "Star"}, {"name": "ann", "age": 40})
    save("Person.id,Film.id\n1,2\n")
    assert triples_in(read_files([edges], [people, films])) == [("Person:1", "ACTED_IN", "Film:2")]


def test_an_id_of_several_columns(save):
    nodes = save("a:ID(S),b:ID(S),name\nx,1,first\nx,2,second\n", "nodes.csv")
    read = read_files([save(":START_ID(S),:START_ID(S),:END_ID(S),:END_ID(S),:TYPE\nx,1,x,2,T\n")], [nodes])
    assert triples_in(read) == [("x:1", "T", "x:2")]
    assert nodes_in(read)["x:2"] == (set(), {"a": "x", "b": "2", "name": "second"})
    read = read_files([save(":START_ID(S),:END_ID(S),:TYPE\nx1,x2,T\n")], [nodes])
    assert {id: own["name"] for id, (_, own) in nodes_in(read).items()} == {"x1": "first", "x2": "second"}
    assert len(nodes_in(read_files([], [save("a:ID,b:ID\nx:y,z\nx,y:z\n")]))) == 2


@pytest.mark.parametrize("pattern", ["part-*.csv", r"part-\d+\.csv"])
@pytest.mark.short
def test_more_of_neo4j_admin(save, pattern):
    save(':LABEL,"v:vector{coordinateType:float,dimensions:2}"\n', "header.csv")
    save("B,3;4\n", "part-10.csv"), save("A,1;2\n", "part-9.csv")
    nodes = nodes_in(read_files([], [f"header.csv,{pattern}"]))
    assert list(nodes.values()) == [({"A"}, {"v": (1.0, 2.0)}), ({"B"}, {"v": (3.0, 4.0)})]


def network():
    graph = nx.MultiDiGraph()
    graph.add_node("ann", labels="Person;Author", age=40)
    graph.add_edges_from([("ann", "Zoë", {"type": "KNOWS", "weight": 0.5, "close": True, "note": "a, {b}"})])
    graph.add_edges_from([("ann", "Zoë", {"label": "LIKES"}), ("ann", "Zoë")])
    return graph


@pytest.mark.parametrize("write", [nx.write_graphml, nx.write_edgelist])
def test_what_networkx_writes(save, write):
    write(network(), save(""))
    assert edges_in(read_files(["MET=edges.csv"])) == [
        ("ann", "KNOWS", "Zoë", {"weight": 0.5, "close": True, "note": "a, {b}"}),
        ("ann", "LIKES", "Zoë", {}),
        ("ann", "MET", "Zoë", {}),
    ]


GRAPHML = """<?xml version="1.0" encoding="{}"?><!-- made up -->
<graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:y="http://www.yworks.com/xml/graphml">
<key id="d0" for="node" attr.name="age" attr.type="int"><default>1</default></key>
<key id="tags" for="node" attr.name="tags" attr.type="string" attr.list="string"/>
<graph edgedefault="directed">
<node id="é" labels=":A:B"><data key="d0">40</data><data key="tags">["x"]</data>
<data key="name">007</data></node>
<node id="group"><data key="d5"><y:Shape/></data><graph><node id="inner"/></graph></node>
<edge source="é" target="inner" label="KNOWS"/>
</graph></graphml>"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "iso-8859-1"])
def test_graphml(save, encoding):
    read = read_files([save(gzip.compress(GRAPHML.format(encoding).encode(encoding)))])
    assert triples_in(read) == [("é", "KNOWS", "inner")]
    assert nodes_in(read) == {
        "é": ({"A", "B"}, {"age": 40, "tags": ("x",), "name": "007"}),
        "inner": (set(), {"age": 1}),
        "group": (set(), {"age": 1}),
    }
    with pytest.warns(CfpqWarning, match="Undirected"):
        read_files([save(GRAPHML.format("utf-8").replace('"directed"', '"undirected"'))])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("</graphml>", "", "as GraphML: no element found: line 10"),
        (">40<", ">forty<", "node 'é', attribute 'age': 'forty' is not an integer"),
        (' target="inner"', "", "relationship 1: the target is missing"),
        ("<edge ", "<hyperedge ", "hyperedge"),
    ],
)
def test_bad_graphml(save, old, new, message):
    with pytest.raises(InputError, match=message):
        read_files([save(GRAPHML.format("utf-8").replace(old, new))])


TRIPLES = r"""# made up
<http://x.org/a> <http://x.org/ns#subClassOf> _:b .
_:b <http://x.org/partOf> <http://x.org/c> .
<http://x.org/a> <http://x.org/label> "caf\u00e9"@fr .
<http://x.org/a> <http://x.org/label> "a \"b\" ." .
<http://x.org/a> <http://x.org/size> "7"^^<http://www.w3.org/2001/XMLSchema#integer> .
<http://x.org/a> <http://x.org/day> "2024-01-31"^^<http://www.w3.org/2001/XMLSchema#date> .
"""


@pytest.mark.short
def test_n_triples(save):
    read = read_files([save(TRIPLES)])
    assert triples_in(read) == [("http://x.org/a", "subClassOf", "_:b"), ("_:b", "partOf", "http://x.org/c")]
    properties = {"label": ("café", 'a "b" .'), "size": 7, "day": parse_date("2024-01-31")}
    assert nodes_in(read)["http://x.org/a"] == (set(), properties)
    with pytest.raises(InputError, match="line 8: this is not N-Triples"):
        read_files([save(TRIPLES + "<http://x.org/a> b c .\n")])


RDF_XML = """<?xml version="1.0"?><!DOCTYPE rdf:RDF [<!ENTITY x "http://x.org/">]>
<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:x="http://x.org/">
<rdf:Description rdf:about="&x;a"><x:p rdf:resource="&x;b"/><x:name>Zoë</x:name></rdf:Description>
</rdf:RDF>"""


@pytest.mark.short
@pytest.mark.parametrize(
    "text",
    [
        '# made up\n@prefix x: <http://x.org/> .\nx:a x:p x:b ; x:name "Zoë" .\n',
        '<http://x.org/a> <http://x.org/p> <http://x.org/b> <a:g> .\n<http://x.org/a> <a:b/name> "Zoë" .\n',
        RDF_XML,
    ],
    ids=["Turtle", "N-Quads", "RDF/XML"],
)
def test_other_spellings_of_rdf(save, text):
    read = read_files([save(text)])
    assert triples_in(read) == [("http://x.org/a", "p", "http://x.org/b")]
    assert nodes_in(read)["http://x.org/a"][1] == {"name": "Zoë"}
    with pytest.raises(InputError, match=r"edges\.csv, line \d: this is not"):
        read_files([save(text[:-4])])


@pytest.mark.short
def test_addresses_without_a_base_stay_as_they_are_written(save):
    assert triples_in(read_files([save("@prefix : <#> .\n:a :p <b> .\n")])) == [("#a", "p", "b")]


def test_two_files_of_triples_share_no_blank_node_and_no_short_name(save):
    files = [save(f"_:b <http://{host}/p> <http://x.org/c> .\n", host) for host in ("one", "two")]
    assert [triple[:2] for triple in triples_in(read_files(files))] == [
        ("_:b.1", "http://one/p"),
        ("_:b.2", "http://two/p"),
    ]


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("\n".join(nx.generate_gml(nx.path_graph(2))), "GML"),
        ("\n".join(nx.generate_gexf(nx.path_graph(2))), "GEXF"),
        ("\n".join(nx.generate_pajek(nx.path_graph(2))), "Pajek"),
        ('{\n  "nodes": [], "links": []}', "JSON"),
        ('[{"source": 1, "target": 2}]', "JSON"),
        ("// made up\ndigraph G {\n a -> b\n}", "DOT"),
        ("%%MatrixMarket matrix coordinate pattern general\n2 2 1\n1 2\n", "Matrix Market"),
        ("c made up\np sp 2 1\na 1 2 7\n", "DIMACS"),
        (lzma.compress(b"source,type,target"), "packed with xz"),
        (gzip.compress(tarfile.TarInfo("edges.csv").tobuf(), mtime=0), "a tar archive"),
        (gzip.compress(gzip.compress(b"id", mtime=0), mtime=0), "an archive within an archive"),
        (b"7z\xbc\xaf\x27\x1c", "a 7z archive"),
        ('<?xml version="1.0"?><svg/>', "XML, but not GraphML"),
        ("<!DOCTYPE html>\n<html>", "HTML"),
        ("CREATE (a)-[:T]->(b)", "Cypher"),
        (b"ARROW1\0\0", "an Arrow"),
        (b"SQLite format 3\0", "an SQLite"),
    ],
)
def test_other_formats_are_refused_by_their_names(save, content, name):
    with pytest.raises(InputError, match=f"edges.csv is {name}.*not read here"):
        read_files([save(content)])
