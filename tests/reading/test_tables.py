"""Tables in text: however one is saved, it reads as its clean twin or is refused with the cause."""

import pytest

from tests.reading.helpers import arcs_of, clean, distance, ids_of, read, refusal, warned

NAMED = clean([("a", "b", 1.5), ("b", "c", 2)])
NUMBERED = clean([(1, 2, 1.5), (2, 3, 2)])
UNWEIGHTED = clean([(1, 2, 1), (2, 3, 1)])


@pytest.mark.parametrize(
    ("table", "u", "v", "expected"),
    [
        ("a,b,5 / a,b,2 / a,b,9", "a", "b", 2),
        ("a,b,0 / b,c,0 / c,c,0 / c,d,4", "a", "d", 4),
        ("a,b,0.0001 / b,c,10000000", "a", "c", 10000000.0001),
        ("007,7,3", "007", "7", 3),
        ("NA,null,2 / null,nan,3", "NA", "nan", 5),
        ("From;To;Length / x;y;1,5", "x", "y", 1.5),
        ("x;y;1,234", "x", "y", 1.234),
        ("u,v,5 / v,w,1", "u", "w", 6),
        ("start,a,1 / start,end,5 / a,end,1", "start", "end", 2),
        ("n0,n1 / n1,n2 / n2,n3", "n0", "n3", 3),
        ("New York,Old Town / Old Town,Le Havre", "New York", "Le Havre", 2),
        ("New York\tOld Town\t2", "New York", "Old Town", 2),
        ('"New York" "Old Town" 2', "New York", "Old Town", 2),
        ("Paris, TX;Rome, GA;3", "Paris, TX", "Rome, GA", 3),
        ("a;b,c,3", "a;b", "c", 3),
        ("Rome Oslo 1 / Oslo Bern 1 / Paris,_TX Rome 3", "Paris,_TX", "Oslo", 4),
        ('"say ""hi"", ok",5" pipe,2', 'say "hi", ok', '5" pipe', 2),
        ("#ai,#ml,2 / #ml,bob,3", "#ai", "bob", 5),
        ('"#ai",bob,3', "#ai", "bob", 3),
        ("# links / %C3%81\tBede / Bede\t%C3%85", "%C3%81", "%C3%85", 2),
        ("1,2,9007199254740992", 1, 2, 2**53),
    ],
)
def test_small_cases_worked_out_on_paper(table, u, v, expected):
    assert distance(read(table), u, v) == expected


@pytest.mark.parametrize(
    "table",
    [
        "{a},{b},1.5 / {b},{c},2",
        "{a}, {b}, 1.5 / {b}, {c}, 2",
        "{a}|{b}|1.5 / {b}|{c}|2",
        "{a}\t{b}\t1,5 / {b}\t{c}\t2",
        "{a} {b} 1,5 / {b} {c} 2,0",
        "{a};{b};1,5 / {b};{c};2,0",
        '{a},{b},"1,5" / {b},{c},2',
        "  {a}   {b}  1.5  /  {b}\t{c} 2",
        "{a}\t\t{b}\t1.5 / {b}\t\t{c}\t2",
        "{a} , {b} , +1.5 / \u00a0{b},{c}\u00a0,2e0",
        "{a},\t{b},\t1.5 / {b},\t{c},\t2",
        '"{a}","{b}","1.5" / "{b}", "{c}" ,"2"',
        "{a},{b},1.5, / {b},{c},2,,",
        "\n\n{a},{b},1.5\n,,\n   \n{b},{c},2\n\n",
        '# one, "two / % three / {a},{b},1.5 /   # four / // five / {b},{c},2 / # end',
        "{a} {b} 1.5 # note / {b} {c} 2",
        "SOURCE,Target,WeIgHt / {a},{b},1.5 / {b},{c},2",
        "cost,to,from / 1.5,{b},{a} / 2,{c},{b}",
        "edge_id,FromNodeId,ToNodeId,Length (km) / 7,{a},{b},1.5 / 8,{b},{c},2",
        ",u,v,w / 0,{a},{b},1.5 / 1,{b},{c},2",
        ",0,1,2 / 0,{a},{b},1.5 / 1,{b},{c},2",
        "#,u,v,dist / 0,{a},{b},1.5 / 1,{b},{c},2",
        "u,v,key,length,travel_time / {a},{b},0,1.5,9 / {b},{c},0,2,9",
        "u,v,length,weight,time / {a},{b},7,1.5,9 / {b},{c},7,2,9",
        'u,v,length,name / {a},{b},1.5,"High St,\nnorth" / {b},{c},2,',
        "von,nach,strecke / {a},{b},1.5 / {b},{c},2",
        "from to km / {a}\t{b}\t1.5 / {b}\t{c}\t2",
        "# source, target, id, weight / {a},{b},7,1.5 / {b},{c},8,2",
        "Roads, 2020 / from;to;km / {a};{b};1,5 / {b};{c};2",
        "Roads,, / ,, / from,to,km / {a},{b},1.5 / {b},{c},2",
        "Distances from Ashby to Elm / from to km / {a} {b} 1.5 / {b} {c} 2",
        "Our roads / {a},{b},1.5 / {b},{c},2",
        "sep=; / {a};{b};1,5 / {b};{c};2",
        "from,to,km / {a},{b},1.5 / from,to,km / {b},{c},2",
        "{a} {b} {{'name': \"O'Neil St\", 'weight': 1.5}} / {b} {c} {{'weight': np.float64(2.0)}}",
    ],
)
def test_table_reads_as_its_clean_twin(table):
    assert arcs_of(read(table.format(a="a", b="b", c="c"))) == NAMED
    assert arcs_of(read(table.format(a=1, b=2, c=3))) == NUMBERED


@pytest.mark.parametrize(
    "table",
    [
        "1 2 / 2 3",
        "1\t2 / 2 3",
        "apples,pears / 1,2 / 2,3",
        "# from to / apples pears / 1 2 / 2 3",
        "u,v,key / 1,2,7 / 2,3,0",
        "edge id,x,y / 7,1,2 / 8,2,3",
        "source,target,timestamp,label / 1,2,1700000000,x / 2,3,1700000001,y",
        "# FromNodeId\tToNodeId\tRelationship / 1\t2\t-1 / 2\t3\t0",
        "u,v / 1,2 / u,v / 2,3",
        "1 2 {} / 2 3 {}",
        "1.0,2.0 / 2,3.00",
        "1.000 2.000 / 2.000 3.000",
        f"{1:.18e} {2:.18e} / {2:.18e} {3:.18e}",
    ],
)
def test_table_without_weights(table):
    graph = read(table)
    assert (arcs_of(graph), graph.reading.weights) == (UNWEIGHTED, "none")


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ("7 1 2 1.5 / 8 2 3 2", {"source": 2, "target": "3", "weight": 4}),
        ("u,v,length,time / 1,2,9,1.5 / 2,3,9,2", {"weight": "TIME"}),
        ("p,q,r,s / 9,1,2,1.5 / 9,2,3,2", {"source": "q", "target": "r", "weight": "s"}),
        ("5,6,7 / 1,2,1.5 / 2,3,2", {"header": True}),
        ("001,+2,1.5 / 2,3.0,2", {"ids": "int"}),
        ("1;2;1,5 / 2;3;2", {"format": "CSV"}),
    ],
)
def test_options_settle_the_reading(table, options):
    assert arcs_of(read(table, **options)) == NUMBERED


def test_no_header_keeps_the_first_row():
    assert ids_of(read("u,v / v,w", header=False)) == ["u", "v", "w"]
    assert ids_of(read("a,b / 1,2", header=False)) == ["1", "2", "a", "b"]


def test_names_give_the_direction_whatever_their_order():
    assert arcs_of(read("to,from / 1,2", directed=True)) == {(2, 1): 1}


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("u,v,length,time / 1,2,3,4", ["'length', 'time'", "--weight"]),
        ("source,target,value / 1,2,3", ["'value'", "--weight", "--unweighted"]),
        ("0 5 6 0.25 / 1 6 7 0.5", ["0 5 6 0.25", "--source", "--target", "--weight"]),
        ("id,neighbour,value / 1,2,3", ["--source"]),
        ("u,v,from,to / 1,2,3,4", ["--source"]),
        ("u,v / v,w", ["line 1", "--no-header"]),
        ("n1,n2 / n3,n4", ["line 1", "--no-header"]),
        ("0,1,2 / a,b,3", ["line 1", "--header"]),
        ("a,b / from,to / c,d", ["line 2", "--no-header"]),
        ('a,b,"1,234"', ["line 1", "thousands"]),
        ("a;b;1,5 / b;c;1.25", ["line 1", "line 2", "decimal mark"]),
        ("1.26848E+10,5 / 5,6", ["line 1", "rounded", "--ids string"]),
        ("5,6 / 1.23457e+06,5", ["line 2", "rounded"]),
    ],
)
def test_ambiguous_table_names_what_settles_it(table, words):
    message = refusal(table, "roads.csv")
    assert all(word in message for word in ["roads.csv", *words]), message


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("{b},{c},-3", "-3 is negative"),
        ("{b},{c},NaN", "NaN"),
        ("{b},{c},-inf", "negative"),
        ("{b},{c},1e999", "past 2^53"),
        ("{b},{c},", "weight is empty"),
        ("{b},{c},far", "'far' is not a number"),
        ("{b},{c},9007199254740993", "past 2^53"),
        ("{b},{c}", "short"),
        ("{b}", "short"),
        ("{b},{c},1,5", "long"),
        ("#N/A,{c},1", "spreadsheet's error"),
        (",{c},1", "id is empty"),
        ('"{b},{c},1', "never closed"),
        ("{b},{c}\0,1", ""),
    ],
)
@pytest.mark.parametrize("ids", ["abcd", "1234"])
@pytest.mark.parametrize("position", [0, 1, 2])
def test_bad_row_is_refused_with_its_line(row, words, ids, position):
    rows = ["{a},{b},1", "{c},{d},1"]
    rows.insert(position, row)
    table = "# roads\n\n" + "\n".join(rows).format(**dict(zip("abcd", ids, strict=True)))
    message = refusal(table, "roads.csv", format="edges")
    assert message.startswith(f"roads.csv, line {position + 3}:")
    assert words in message


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_line_numbers_hold_deep_in_a_large_file(ending):
    rows = [
        "u,v,length,name",
        *(f'{n},{n + 1},1,"a{ending}b"' for n in range(70_000)),
        "# note",
        "",
        "5,6,-1,x",
    ]
    assert refusal(ending.join(rows).encode()).startswith("graph, line 140,004: weight -1")


def test_one_late_text_id_keeps_every_id_as_written():
    graph = read("1.0,2\n" + "".join(f"{n},{n + 1}\n" for n in range(2, 150_000)) + "150000,x")
    assert (graph.id_type, graph.vertices) == ("string", 150_001)
    assert distance(graph, "1.0", "x") == 150_000
    assert warned(graph, "'x'")


def test_edge_id_before_named_ends_is_no_weight():
    assert "--weight" in refusal("7 1 2 / 8 2 3", source=2, target=3)


@pytest.mark.parametrize(
    ("table", "options", "ids"),
    [
        ("10,9 / -3,0", {}, [-3, 0, 9, 10]),
        ("9223372036854775807,-9223372036854775808", {}, [-(2**63), 2**63 - 1]),
        ("9223372036854775808,1", {}, ["1", "9223372036854775808"]),
        ("9007199254740993,1.0", {}, [1, 9007199254740993]),
        ("99999,1e+05", {}, [99999, 100000]),
        ("0x1F,31", {}, ["0x1F", "31"]),
        ("+1,1 / -0,0", {}, ["+1", "-0", "0", "1"]),
        ("1e5,100000", {}, ["100000", "1e5"]),
        ("1.1,1.10 / 1.0,1", {}, ["1", "1.0", "1.1", "1.10"]),
        ("é,z / Z,😀", {}, ["Z", "z", "é", "😀"]),
        ("10,9 / 9.0,1.26848E+10", {"ids": "string"}, ["1.26848E+10", "10", "9", "9.0"]),
    ],
)
def test_ids_keep_their_meaning_and_are_sorted(table, options, ids):
    assert ids_of(read(table, **options)) == ids


def test_forced_integers_refuse_text():
    assert refusal("1,2,1 / 2,3,1 / 3,x,1 / 4,5,1", ids="int").startswith("graph, line 3: the id 'x'")


def test_negative_zero_is_zero():
    assert str(arcs_of(read("1,2,-0.0"))[1, 2]) == "0.0"


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        ("Our roads / 1,2,3", {}, "'Our roads'"),
        ("a,b,1 / #c,d,1 / b,c,1", {}, "'#c,d,1'"),
        ("#c,d,1 / a,b,1", {}, "'#c,d,1'"),
        ("x,y,z / a,b,1", {}, "--no-header"),
        ("person,friend / a,b / b,c / c,d", {}, "--header"),
        ("9 4 / 1 2 / 2 3 / 3 4 / 4 5", {}, "--header"),
        ('u,v,length,name / 1,2,1,"open / 2,3,1,shut"', {}, "line 2"),
        ("1,2 / 2,3 / 3,NA", {}, "'NA'"),
        ("1,2,4.000 / 2,3,12", {}, "thousands"),
        ("a;b;1.234", {}, "thousands"),
        ("1,2 / 2,4.000 / 3,2", {}, "'4.000'"),
        ("a,zoë / zoe\u0308,b", {}, "look alike"),
        ("007,7,1", {"ids": "int"}, "--ids string"),
    ],
)
def test_doubtful_reading_is_never_silent(table, options, words):
    assert warned(read(table, **options), words)


@pytest.mark.parametrize(
    "table",
    [
        "from,to,km / é,b,1.234 / b,c,2",
        "1 2 1.250 / 2 3 12.000",
        "# roads / 1 2 / 2 3 / 3 4 / 4 5",
        "a,b / b,c / c,d / d,e",
    ],
)
def test_plain_table_has_no_warning(table):
    assert read(table).reading.warnings == ()


@pytest.mark.parametrize("table", [b"", b"\n\n", b"# nothing\n", b"source,target,weight\n", b"\xef\xbb\xbf"])
def test_empty_table_is_refused(table):
    assert "no edges" in refusal(table)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"weight": "speed"}, "'u', 'v', 'w'"),
        ({"source": 0}, "from 1 to 3"),
        ({"source": 1, "target": 1}, "different"),
        ({"format": "gexf"}, "dimacs, metis"),
    ],
)
def test_bad_option_lists_the_good_ones(options, words):
    assert words in refusal("u,v,w / 1,2,3", **options)


@pytest.mark.parametrize(
    "table",
    [
        ";u;v;length / 0;1;2,0;1,5 / 1;2;3,0;2,0",
        "1,00;2,00;1,50 / 2,00;3,00;2,00",
        '"from" "to" "weight" / "1" 1 2 1.5 / "2" 2 3 2',
        '"a"\t"b"\t"c" / "4"\t1\t2\t1.5 / "9"\t2\t3\t2',
        " u v length / 0 1 2.0 1.5 / 1 2 3.0 2.0",
        "   u  v  length / 0  1  2     1.5 / 1  2  3     2.0",
        "1,2,{'weight': 1.5, 'name': 'a b'} / 2,3,{'weight': 2}",
        '"V1","V2","V3" / 1,2,1.5 / 2,3,2',
        "row,col,weight / 1,2,1.5 / 2,3,2",
        "from,to,length,weight_limit / 1,2,1.5,40 / 2,3,2,7",
        "from,to,length,length_unit / 1,2,1.5,km / 2,3,2,km",
    ],
)
def test_table_as_other_programs_write_it(table):
    graph = read(table)
    assert arcs_of(graph) == NUMBERED and graph.reading.warnings == ()


@pytest.mark.parametrize(
    "header",
    ["route_id,junction_a,junction_b", "year,from_town,to_town", "street_id,p,q", "#,a,b", "# edge_id,a,b"],
)
def test_first_of_three_columns_may_be_no_end(header):
    assert arcs_of(read(f"{header} / 7,1,2 / 8,2,3")) == UNWEIGHTED


def test_braces_under_a_header_are_no_attributes():
    assert arcs_of(read("from,to,tags / 1,2,{} / 2,3,{}")) == UNWEIGHTED


def test_row_of_a_matrix_is_an_end_and_no_row_number():
    assert "'data'" in refusal("row,col,data / 1,2,5")
    assert arcs_of(read("row,col,data / 1,2,5", weight="data", directed=True)) == {(1, 2): 5}


def test_count_of_edges_is_checked_after_a_comma():
    assert "declares 5 edges" in refusal("# Nodes: 3, Edges: 5 / 1 2 / 2 3")


def test_row_names_from_r_are_no_ends():
    assert arcs_of(read('"a" "b" / "1" 5 6 / "2" 6 7')) == clean([(5, 6, 1), (6, 7, 1)])


def test_header_that_lacks_a_name_is_not_taken_to_hide_row_numbers():
    assert "line 2" in refusal("from to / 0 1 5 / 1 2 6")


@pytest.mark.parametrize("header", ["to_town,from_town,km", "destination,depot,km", "shop,origin,km"])
def test_unusual_names_still_tell_the_target_from_the_source(header):
    assert arcs_of(read(f"{header} / 2,1,5", directed=True)) == {(1, 2): 5}


@pytest.mark.parametrize("value", ["5 km", "$5", "00:05:00", "0 days 00:00:01", '"1,234.5"', "12ms"])
def test_quantity_under_an_unknown_name_is_not_passed_over(value):
    assert "--weight" in refusal(f"from,to,eta / a,b,{value}")


def test_weight_restriction_is_not_taken_for_the_weight():
    assert "unclear" in refusal("from,to,max_weight / a,b,40")


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        ("0,1,2 / 1,2,5.5 / 2,3,6.5", {}, "--header"),
        ("from,to,km,note / a,b,1,x / #c,b,1,", {}, "skipped as comments"),
        ("from,to,km / a,b,1 / #,b,1", {}, "skipped as comments"),
        ("5 5 4 / 1 2 1 / 2 3 1 / 3 4 1 / 4 5 1", {}, "--header"),
        ("1 2 1082040961 / 3 4 1082155839", {}, "timestamps"),
        ("source,target,time / 1,2,1289241911728 / 2,3,1289241941533", {}, "timestamps"),
        ("1,2.0,5 / 2,3.0,5", {"ids": "string"}, "'2' and '2.0' are two vertices"),
        ("u,v,length,oneway / a,b,2,True / b,c,3,False", {"directed": True}, "read as one-way"),
    ],
)
def test_likely_misreading_gets_a_warning(table, options, words):
    assert warned(read(table, **options), words)


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ("0,1 / 1,2 / 2,3", {}),
        ("0,1,2 / 1,2,5.5", {"header": False}),
        ("1 2 1082040961 / 3 4 1082155839", {"weight": 3}),
        ("1 2 1082040961 / 3 4 7", {}),
        ("Source,Target,Type,Weight / a,b,Undirected,2", {}),
        ("Source,Target,Type,Weight / a,b,Directed,2", {"directed": True}),
        ("u,v,length,oneway / a,b,2,True / b,c,3,False", {"directed": False}),
        ("u,v,length,oneway / a,b,2,True / b,c,3,False / c,b,3,False", {"directed": True}),
    ],
)
def test_settled_reading_gets_no_warning(table, options):
    assert read(table, **options).reading.warnings == ()


@pytest.mark.parametrize(
    "content",
    [
        "name,u,v,km / Elm St,1,2,4 / % Arabica,2,3,5",
        "name,u,v,km / #1 Road,2,3,5 / Elm St,1,2,4",
        "u,v,km / #a,b,5 / c,d,4",
    ],
)
def test_edge_that_was_skipped_as_a_comment_is_reported(content):
    assert warned(read(content), "skipped as comments")
