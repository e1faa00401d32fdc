"""The kinds of map file and of profile, and what is wrong with some."""

import bz2
import gzip
import io
import re
import subprocess
import sys
from math import inf

import osmium
import pytest

import howfar
from howfar import InvalidInputError, LimitError
from howfar.building.inputs import read_input
from howfar.roads.profile import FOLDER
from howfar_model.options import ReadOptions
from tests.roads.towns import LEFT, RIGHT, about, node, turn, way, xml

TOWN = xml(way(10, 20), way(20, 30, 40), node(30, "highway=traffic_signals"))
ACROSS = 3 * 36 + 2
CAR = (FOLDER / "car.toml").read_text()


def pbf(text, folder, **header_options):
    header = osmium.io.Header()
    for key, value in header_options.items():
        header.set(key, value)
    path = folder / "converted.osm.pbf"
    with osmium.SimpleWriter(path, header=header, overwrite=True) as writer:
        osmium.apply(osmium.io.Reader(osmium.io.FileBuffer(text.encode(), "osm")), writer)
    return path.read_bytes()


def test_a_map_is_known_by_its_content_and_may_be_compressed(build, tmp_path):
    for content in (TOWN.encode(), pbf(TOWN, tmp_path)):
        for packed in (content, gzip.compress(content), bz2.compress(content)):
            assert build(packed, "download").distance(10, 40) == about(ACROSS)


def test_info_has_the_credit_and_the_date(build, tmp_path):
    day = "2024-05-06T07:08:09Z"
    overpass = TOWN.replace('"0.6">', f'"0.6">\n<note>From Overpass.</note>\n<meta osm_base="{day}"/>')
    maps = [
        build(each).info for each in (pbf(TOWN, tmp_path, osmosis_replication_timestamp=day), overpass, TOWN)
    ]
    assert [each.map_date for each in maps] == [day, day, None]
    assert "© OpenStreetMap contributors" in maps[0].credit


def test_objects_may_come_in_any_order_and_twice(build):
    first, second, *objects, last = TOWN.splitlines()
    assert build("\n".join([first, second, *objects[::-1], *objects[::-1], last])).distance(10, 40) == about(
        ACROSS
    )


def with_positions_in_ways(text):
    """And with only those nodes that have tags."""
    places = dict(re.findall(r'<node id="(\d+)" (lat=".*?" lon=".*?")', text))
    text = re.sub(r"<node [^>]*></node>", "", text)
    return re.sub(r'<nd ref="(\d+)"', lambda ref: f"{ref[0]} {places[ref[1]]}", text)


def test_positions_may_be_in_the_ways(build, tmp_path):
    inline, path = with_positions_in_ways(TOWN), tmp_path / "inline.osm.pbf"
    with osmium.SimpleWriter(osmium.io.File(str(path), "pbf,locations_on_ways=true")) as writer:
        osmium.apply(osmium.io.Reader(osmium.io.FileBuffer(inline.encode(), "osm")), writer)
    for content in (inline, path.read_bytes()):
        assert build(content).distance(10, 40) == about(ACROSS)
    assert build(re.sub("<node.*", "", inline)).distance(10, 40) == about(3 * 36)


def test_overpass_may_draw_the_members_of_a_restriction(build):
    plain = xml(way(10, 11), way(11, 1), way(11, 21), turn("no_left_turn", 1, 11, 2))
    drawn = r'\1>\n <nd lat="0" lon="0"/>\n <nd lat="0.1" lon="0"/>\n</member>'
    content = re.sub(r'(<member type="way"[^>]*)/>', drawn, with_positions_in_ways(plain))
    assert build(content).distance(10, 1, measure="length") == about(1000)


def test_a_map_that_lacks_most_of_its_nodes_gets_a_warning(town):
    oracle = town(way(10, 20), way(20, 30), way(30, 40), outside=[30, 40])
    (warning,) = oracle.info.reading.warnings
    assert "town.osm lacks 50% of the nodes of its roads" in warning and "2 of 3 ways" in warning


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("as_pbf", [False, True])
def test_the_newest_version_of_each_object_counts(build, tmp_path, newest_first, as_pbf):
    streets = way(10, 20, 30), way(30, 40), way(30, 31)
    old = xml(*streets, way(40, 50), node(20, "barrier=bollard"), turn("no_straight_on", 1, 30, 2))
    new = xml(*streets, way(40, 50, "highway=construction"), ("relation", [], "type=site"))
    new = new.replace('lon="0.0022483"', 'lon="0"')  # node 10, a block further west
    versions = [
        re.sub(r"<(node|way|relation) ", rf'<\1 version="{number}" ', text).splitlines()[2:-1]
        for number, text in ((9, old), (10, new))
    ]
    lines = versions[newest_first] + versions[not newest_first]
    content = "\n".join(['<osm version="0.6">', *lines, "</osm>"])
    oracle = build(pbf(content, tmp_path) if as_pbf else content)
    assert oracle.distance(10, 40, measure="length") == about(1000)
    assert 50 not in oracle


def test_a_node_that_overpass_repeats_without_its_tags_keeps_them(build):
    bare = re.search('<node id="30"[^>]*', TOWN)[0] + "/>"
    assert build(TOWN.replace("</osm>", f"{bare}</osm>")).distance(10, 40) == about(ACROSS)


def test_an_object_is_deleted_only_if_its_newest_version_is(build):
    street = re.search('<way id="2".*', TOWN)[0].replace("<way", '<way version="2"')
    for version, is_there in ((1, True), (3, False)):
        deleted = f'<way id="2" version="{version}" visible="false"/>'
        assert (40 in build(TOWN.replace("</osm>", f"{street}{deleted}</osm>"))) == is_there


def test_ids_may_be_negative_or_huge(town):
    huge = 2**40 // 100 * 100 + 11
    parts = way(-10, huge), way(huge, -1), way(huge, 21), way(10, 1), turn("no_left_turn", 1, huge, 2)
    assert town(*parts).distance(-10, -1, measure="length") == about(1000)


def test_what_an_editor_has_deleted_is_gone(build):
    content = xml(way(10, 20), way(20, 30), way(30, 40)).replace('<way id="2"', "<way id='2' action='delete'")
    assert build(content).distance(10, 40) == inf


def test_a_street_may_cross_the_180th_meridian(build):
    content = (
        xml(way(10, 20))
        .replace('lon="0.0022483"', 'lon="179.999"')
        .replace('lon="0.0044966"', 'lon="-179.999"')
    )
    assert build(content).distance(10, 20, measure="length") == about(222.39)


def test_street_names_keep_every_character(tmp_path):
    names = ["Straße des 17. Juni", "=1+1,100% @ 東京 🛣", "007"]
    content = xml(*(way(10, 20 + at, f"name={name}") for at, name in enumerate(names)))
    assert sorted(read_input(io.BytesIO(content.encode()), ReadOptions()).geometry.names) == sorted(names)


def test_a_map_cut_short_anywhere_is_refused(tmp_path):
    whole = pbf(xml(way(10, 20), way(20, 30), turn("no_straight_on", 1, 20, 2)), tmp_path)
    between_blocks = {found.start() - 6 for found in re.finditer(b"OSMData", whole)}
    for size in set(range(20, len(whole))) - between_blocks:
        with pytest.raises(InvalidInputError, match=r"cut\.pbf: the map is truncated .* block at byte \d+"):
            read_input(io.BytesIO(whole[:size]), ReadOptions(), name="cut.pbf")


BAD_MAPS = {
    "truncated": (TOWN[:-30], r"truncated or damaged .*line 8"),
    "a web page": ("<html>Too many requests</html>", "does not start as an .osm.pbf file"),
    "empty": ("", "does not start as an .osm.pbf file"),
    "timed out": (TOWN.replace("</osm>", "<remark> runtime error: timed out </remark></osm>"), "timed out"),
    "no ways": ('<osm version="0.6"/>', "no road for the profile car: no way is of a kind"),
    "closed": (xml(way(10, 20, "highway=footway")), "no road for the profile car: .* closed .* --profile"),
    "no nodes": (xml(way(10, 20), outside=[10, 20]), "no road for the profile car: it lacks the nodes"),
    "off the Earth": (TOWN.replace('lat="0.0000000"', 'lat="95"', 1), "node 10: .*latitude 95 "),
    "projected": (TOWN.replace('lat="0.0000000"', 'lat="5034000.5"', 1), "line 3, node 10: .*5034000.5"),
    "a decimal comma": (TOWN.replace('lat="0.0000000"', 'lat="0,1"', 1), "line 3, node 10: .*decimal point"),
    "no latitude": (TOWN.replace('lat="0.0000000"', 'lat=""', 1), "line 3, node 10: .*latitude is empty"),
}


@pytest.mark.parametrize("case", BAD_MAPS)
def test_a_bad_map_is_refused_and_the_old_store_stays(tmp_path, case):
    file, store = tmp_path / "town.osm", tmp_path / "store"
    file.write_text(TOWN)
    howfar.build(file, store).close()
    file.write_text(BAD_MAPS[case][0])
    with pytest.raises(InvalidInputError, match=rf"town\.osm.*{BAD_MAPS[case][1]}"):
        howfar.build(file, store)
    with howfar.open(store) as oracle:
        assert oracle.distance(10, 40) == about(ACROSS)


def test_a_damaged_block_is_refused(build, tmp_path):
    whole = pbf(TOWN, tmp_path)
    with pytest.raises(InvalidInputError, match="truncated or damaged"):
        build(whole[:-20] + bytes(20))


def test_a_full_temporary_folder_is_an_error_and_no_crash(tmp_path):
    file = tmp_path / "town.osm.pbf"
    file.write_bytes(pbf(xml(*(way(10, 20) for _ in range(5000))), tmp_path))
    script = """if True:
        import resource, sys, howfar
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
        try:
            howfar.build(*sys.argv[1:])
        except howfar.HowfarError as error:
            print(error)"""
    ran = subprocess.run(
        [sys.executable, "-Bc", script, file, tmp_path / "store"], capture_output=True, text=True
    )
    assert ran.returncode == 0, ran.stderr
    assert "File too large" in ran.stdout and "TMPDIR" in ran.stdout


def test_an_upload_is_limited_by_what_its_blocks_unpack_to(tmp_path):
    packed = pbf(xml(*(way(10, 20) for _ in range(5000))), tmp_path)
    with pytest.raises(LimitError, match="--max-unpacked"):
        read_input(io.BytesIO(packed), ReadOptions(), max_unpacked_bytes=2 * len(packed))


def test_a_changed_copy_of_a_profile_counts(town, tmp_path):
    changed = CAR.replace("residential = 25", "residential = 50").replace('= "right"', '= "left"')
    (tmp_path / "van.toml").write_text(changed.replace('"car"', '"van"'), "utf-8-sig", newline="\r\n")
    oracle = town(way(10, 11), way(1, 11, 21), profile=tmp_path / "van.toml")
    assert oracle.matrix([10], [1, 21])[0].tolist() == about([36 + RIGHT, 36 + LEFT])
    assert oracle.info.profile == "van"


@pytest.mark.parametrize(
    ("right", "wrong", "cause"),
    [
        ("residential = 25", "residential = -25", "speeds.highway.residential must be a speed in km/h"),
        ("residential = 25", "residential = nan", "must be a speed in km/h"),
        ("residential = 25", 'residential = "25"', "must be a speed in km/h from 0.1 to 1000, not '25'"),
        ("residential = 25", "residential = 2,5", "written in TOML"),
        ("residential = 25", "primary = 25", "Cannot overwrite"),
        ("may_raise = true", "may_rise = true", "limits.may_rise is no setting .* Did you mean may_raise"),
        ("may_raise = true", "may_raise = 1", "must be true or false"),
        ("[turns]", "[truns]", "Did you mean turns"),
        ('area = ["yes"]', 'area = "yes"', "closed.area must be a list"),
        ('traffic = "right"', 'traffic = "middle"', 'must be "right" or "left"'),
        ('closed = ["no"', 'closed = ["yes"', "lists 'yes' with two meanings"),
        ('permits = ["motorcar"', 'permits = ["hgv"', "'hgv' is not among access.tags"),
    ],
)
def test_a_mistake_in_a_profile_is_named_with_its_line(town, tmp_path, right, wrong, cause):
    (tmp_path / "van.toml").write_text(CAR.replace(right, wrong))
    line = CAR[: CAR.index(right)].count("\n") + 1
    with pytest.raises(InvalidInputError, match=rf"van\.toml, line {line}: .*{cause}"):
        town(way(10, 20), profile=str(tmp_path / "van.toml"))


def test_a_misspelt_tag_in_a_profile_gets_a_warning(town, tmp_path):
    van = CAR.replace("maxheight", "maxhight").replace('"DE:rural"', '"BE:rural"').replace("mud =", "ice =")
    (tmp_path / "van.toml").write_text(van)
    (warning,) = town(way(10, 20), profile=str(tmp_path / "van.toml")).info.reading.warnings
    assert "'maxhight'" in warning and "'maxheight'" in warning


def test_an_unknown_or_empty_profile_is_refused(town):
    with pytest.raises(
        InvalidInputError, match=r"no profile 'bicycle'\. Give car, bike, foot, truck, or the path"
    ):
        town(way(10, 20), profile="bicycle")
    with pytest.raises(InvalidInputError, match="is missing"):
        town(way(10, 20), profile=io.BytesIO(b""))
