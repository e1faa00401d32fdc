"""Files of points follow the rules of other tables, or are GeoJSON."""

import io
import json
import struct
from types import SimpleNamespace

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from howfar.reading.points import read_ids_or_points, read_pairs_or_points
from howfar_model.errors import InvalidInputError
from howfar_model.options import ReadOptions

MAP = SimpleNamespace(coordinates=True, profile="car", id_type="int")
LOCATED = SimpleNamespace(coordinates=True, profile=None, id_type="int")
PLAIN = SimpleNamespace(coordinates=False, profile=None, id_type="int")
WHERE = [9.19, -0.5], [45.46, 51.0]


def read(content, oracle=MAP, reader=read_ids_or_points, **options):
    file = io.BytesIO(content.encode() if isinstance(content, str) else content)
    sides = reader(file, ReadOptions(ids="int", **options), oracle, None).sides
    return sides if len(sides) > 1 else sides[0]


def plain(named):
    return (
        named.points.lon.tolist(),
        named.points.lat.tolist(),
        None if named.names is None else named.names.to_pylist(),
    )


def parquet(**columns):
    pq.write_table(pa.table(columns), file := io.BytesIO())
    return file.getvalue()


def feature(position, kind="Point", **fields):
    return {"type": "Feature", "geometry": {"type": kind, "coordinates": position}, **fields}


def collection(*features, **fields):
    return json.dumps({"type": "FeatureCollection", "features": features, **fields})


NAMED = [
    feature([9.19, 45.46, 120], properties={"size": 3, "name": "Café"}),
    feature([-0.5, 51], properties={"name": "007"}),
]
SPELLINGS = {
    "plain": "name,lon,lat\nCafé,9.19,45.46\n007,-0.5,51\n",
    "latitude first": "Latitude,Longitude,Name\n45.46,9.19,Café\n51,-0.5,007\n",
    "gtfs": "stop_id,stop_name,stop_lat,stop_lon\nCafé,a,45.46,9.19\n007,b,51,-0.5\n",
    "first column": "shop,x,y\nCafé,9.19,45.46\n007,-0.5,51\n",
    "decimal commas": "Stops of today\nname;lat;lng\nCafé;45,46;9,19\n007;51;-0,5\n".encode("cp1252"),
    "quoted commas": 'name,lon,lat\r\nCafé,"9,19","45,46"\r\n007,"-0,5",51\r\n',
    "totals": "name,lon,lat,parcels\nCafé,9.19,45.46,1\n007,-0.5,51,2\nTotal,,,3\n",
    "utf-16": "name\tlon\tlat\nCafé\t9.19\t45.46\n007\t-0.5\t51\n".encode("utf-16"),
    "spaces": "# name lon lat\nCafé 9.19 45.46\n007  -0.5 51\n",
    "hemispheres": "name,lon,lat\nCafé,9.19° E,45.46° N\n007,0.5 W,51 N\n",
    "parquet": parquet(lat=WHERE[1], lon=WHERE[0], name=["Café", "007"]),
    "geojson": collection(*NAMED, crs={"properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}),
    "geojson lines": "\n".join(map(json.dumps, NAMED)),
    "geojson ids": collection(
        feature([[9.19, 45.46]], "MultiPoint", id="Café"), feature(["-0.5", "51"], id="007")
    ),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_same_points_however_they_are_written(spelling):
    assert plain(read(SPELLINGS[spelling])) == (*WHERE, ["Café", "007"])


@pytest.mark.parametrize(
    "content",
    ["lat,lon\n45.46,9.19\n51,-0.5\n", '{"type": "MultiPoint", "coordinates": [[9.19, 45.46], [-0.5, 51]]}'],
)
def test_points_need_no_names(content):
    assert plain(read(content)) == (*WHERE, None)


@pytest.mark.parametrize("content", ["lon,lat\n", collection()])
def test_a_list_of_points_may_be_empty(content):
    assert plain(read(content)) == ([], [], None)


def test_a_place_may_be_called_total():
    assert plain(read("name,lon,lat\nEsso,9.19,45.46\nTotal,-0.5,51\n")) == (*WHERE, ["Esso", "Total"])


def test_a_row_number_beside_coordinates_is_not_taken_for_a_vertex():
    rows = "{},lon,lat\n1,9.19,45.46\n2,-0.5,51\n"
    assert (
        plain(read(rows.format("id"), LOCATED))
        == plain(read(rows.format("osmid"), MAP))
        == (*WHERE, ["1", "2"])
    )
    assert read(rows.format("osmid"), LOCATED).tolist() == [1, 2]
    assert read(rows.format("id"), PLAIN).tolist() == [1, 2]
    assert read(rows.format("id"), MAP, source="id").tolist() == [1, 2]
    assert read(parquet(id=[1, 2], lon=WHERE[0], lat=WHERE[1]), PLAIN).tolist() == [1, 2]


@pytest.mark.parametrize(
    ("header", "row", "names"),
    [
        ("to_lat,to_lon,from_lat,from_lon", "51,-0.5,45.46,9.19", [None, None]),
        (
            "trip,pickup_longitude,pickup_latitude,dropoff_longitude,dropoff_latitude",
            "t,9.19,45.46,-0.5,51",
            [["t"]] * 2,
        ),
        ("from,to,lon1,lat1,lon2,lat2", "1,2,9.19,45.46,-0.5,51", [["1"], ["2"]]),
    ],
)
def test_pairs_of_points(header, row, names):
    sources, targets = map(plain, read(f"{header}\n{row}\n", LOCATED, read_pairs_or_points))
    assert (sources, targets) == (([9.19], [45.46], names[0]), ([-0.5], [51], names[1]))


def test_pairs_of_vertices_may_have_coordinates_beside_them():
    sides = read("u,v,x1,y1,x2,y2\n1,2,9.19,45.46,-0.5,51\n", LOCATED, read_pairs_or_points)
    assert [side.tolist() for side in sides] == [[1], [2]]
    with pytest.raises(InvalidInputError, match="from_lon, from_lat"):
        read("lon,lat\n9.19,45.46\n", MAP, read_pairs_or_points)


BAD = {
    "line 3: the latitude is empty": "name,lon,lat\na,9,45\nb,9,\n",
    "line 2: the coordinate 'north' is not a number": "lon,lat\n9,north\n",
    "line 2: the latitude 139.7 is out of range.*swapped": "lon,lat\n35.6,139.7\n",
    "line 2: .* look projected": "x,y\n514853,5034100\n",
    "line 2": "lon,lat\n9,19,45,46\n",
    "Call them lon and lat, in a header": "9.19,45.46\n9.2,45.47\n",
    "unclear which columns": "from_lon,from_lat,to_lon,to_lat\n1,2,3,4\n",
    "row 2: the longitude is empty": parquet(lon=[9.0, None], lat=[45, 46]),
    "feature 2: the longitude is empty": collection(NAMED[0], {"type": "Feature", "geometry": None}),
    "feature 1: it is a LineString": collection(feature([[9, 45], [9, 46]], "LineString")),
    "feature 1: .* is no position": collection(feature([45])),
    "feature 1: the coordinate 'True' is not a number": collection(feature([True, 45])),
    "in EPSG:3857": collection(NAMED[0], crs={"properties": {"name": "EPSG:3857"}}),
    "line 1: the JSON is truncated": collection(*NAMED)[:-9],
    "no GeoJSON": '{"stops": []}',
    "nested too deeply": '{"a": ' + "[" * 100_000,
}


@pytest.mark.parametrize("cause", BAD)
def test_a_bad_file_is_refused_with_the_place_and_the_cause(cause):
    with pytest.raises(InvalidInputError, match=cause):
        read(BAD[cause])


def binary(lon, lat, head="0101000000", order="<"):
    return bytes.fromhex(head) + struct.pack(order + "dd", lon, lat)


@pytest.mark.parametrize(
    "content",
    [
        ",name,geometry\n0,Café,POINT (9.19 45.46)\n1,007,POINT Z (-0.5 51 3)\n",
        'WKT,name\n"MULTIPOINT ((9.19 45.46))",Café\n"SRID=4326;POINT(-0.5 51)",007\n',
        f"id,geom\nCafé,{binary(9.19, 45.46, '0101000020E6100000').hex()}\n007,{binary(-0.5, 51).hex()}\n",
        parquet(name=["Café", "007"], geometry=[binary(9.19, 45.46), binary(-0.5, 51, "0000000001", ">")]),
        "customer,zip_code,lon,lat\nCafé,20121,9.19,45.46\n007,20121,-0.5,51\n",
    ],
    ids=["geopandas", "qgis", "postgis", "geoparquet", "postal codes"],
)
@pytest.mark.parametrize("oracle", [MAP, LOCATED])
def test_exports_of_points(content, oracle):
    assert plain(read(content, oracle)) == (*WHERE, ["Café", "007"])


@pytest.mark.parametrize(
    ("cell", "words"),
    [("LINESTRING (1 2, 3 4)", "no point"), ("POINT EMPTY", "empty"), ("POINT (5e5 5e6)", "projected")],
)
def test_geometry_that_is_no_place_is_refused(cell, words):
    with pytest.raises(InvalidInputError, match=f"line 2.*{words}"):
        read(f'id,geometry\n1,"{cell}"\n')


def test_ids_beside_a_geometry_stay_ids_where_they_name_vertices():
    assert read("id,geometry\n7,POINT (1 2)\n", PLAIN).tolist() == [7]
    assert read("node,geometry\n7,POINT (1 2)\n", LOCATED).tolist() == [7]
