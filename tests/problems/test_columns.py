"""Which columns and rows of a table are read, and what is said about it."""

import re

import pytest

from jaxde_problems import InputError, load

ITEMS = "item,value,weight\nAxe,70,6\nPot,20,1\nMap,15,4\n"
STOPS = "name,x,y\nA,1,2\nB,5,3\nC,2,9\n"
TRIPS = "pickup_lat,pickup_lon,dropoff_lat,dropoff_lon\n50,8,40,3\n51,9,41,4\n"


def profits(problem):
    return problem.args[0].profits.tolist()


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("stop_lon,stop_lat", {}),
        ("pickupLongitude,pickupLatitude", {}),
        ("GPS Lng (deg),GPS Lat (deg)", {"kind": "latlon"}),
        ("decimallongitude,decimallatitude", {}),
        ("lon_wgs84,lat_wgs84", {}),
        ("Längengrad,Breitengrad", {}),
        ("LONDD,LATDD", {"kind": "latlon"}),
        ("east,north", {"kind": "latlon"}),
        ("other,site_lat", {"kind": "latlon"}),
        ("a,b", {"kind": "latlon", "columns": "B,a"}),
        ("lon,lat", {"columns": [3, 2]}),
    ],
)
def test_headings_decide_which_is_the_latitude(header, options, either):
    problem = load(either(f"name,{header}\nA,8,50\nB,9,51"), **options)
    assert problem.coordinates.tolist() == [[8, 50], [9, 51]] and problem.names == ("A", "B")
    longitude, latitude = header.split(",")
    assert problem.reading.startswith(f"2 places from columns {latitude} and {longitude}")


@pytest.mark.parametrize(
    "header",
    [
        "weight,price",
        "Weight (kg),Price (EUR)",
        "Gewicht,Wert",
        "cost,value",
        "mass,fun",
        "w,v",
        "Weight/kg,Price/EUR",
        "itemweight,itemvalue",
    ],
)
def test_headings_decide_which_is_the_profit(header, either):
    path = either(f"item,{header}\nAxe,6,70\nPot,1,20")
    assert profits(load(path, kind="knapsack", capacity=6)) == [70, 20]


@pytest.mark.parametrize(
    ("content", "size", "said"),
    [
        ("# x y\n2 7\n3 4\n5 1", 3, "3 places from columns x and y"),
        ("# survey\n# lon,lat\n1,2\n3,4", 2, "columns lat and lon; passed over 1 comment"),
        ("3\n0 1\n3 4\n5 1", 3, "3 places from columns 1 and 2 as x and y"),
        ("2\n1 7 1\n2 3 4", 2, "columns 2 and 3"),
        ("Tour\nid,x,y,z\n,0,0,\n,3,4,", 2, "columns x and y; passed over 1 row of title"),
        ("name,x,y\n# 7 Yard,0,0\nB,3,4", 2, "kept 1 row with #"),
        ("name,x,y\n# Yard,0,0\nB,3,4", 1, "pass --no-comments"),
        (STOPS + "Mean position,2.67,4.67", 3, "passed over 1 row of totals"),
        (STOPS + ",8,14", 3, "passed over 1 row of totals"),
        ("x,y\n# 0,0\n3,4", 1, "passed over 1 comment"),
        ("x,y,z\n0,1,2\n1,0,3\n2,3,0", 3, "x, y and z; for 3 places from a square matrix"),
        ("lat,lon,home_lat,home_lon\n1,2,3,4", 1, "pass --columns home_lat,home_lon"),
        ("x\ty\n1.250\t3\n900\t4", 2, "took '1.250' to have decimals"),
        ("2 9\n20 30\n35 15", 2, "2 items from a plain knapsack file.*--kind xy"),
        ("# profit weight\n2 9\n20 30\n35 15", 2, "2 items from a plain"),
        ("2\n0 10 5\n1 40 4\n10000000000", 2, "Jooken.*capacity 10000000000"),
    ],
)
def test_the_reading_says_what_was_taken_and_left(content, size, said, saved):
    problem = load(saved(content, "data.txt"))
    assert problem.space.shape == (size,) and re.search(said, problem.reading)


@pytest.mark.parametrize(
    ("content", "options", "offers"),
    [
        (TRIPS, {}, [{"columns": "pickup_lat,pickup_lon"}, {"columns": "dropoff_lat,dropoff_lon"}]),
        ("x,y\n8,50\n9,51", {"kind": "latlon"}, [{"columns": "x,y"}, {"columns": "y,x"}]),
        (ITEMS + "Kit,105,11", {"capacity": 9}, [{"totals": True}, {"totals": False}]),
        (ITEMS + "Total,99,9", {"capacity": 9}, [{"totals": True}, {"totals": False}]),
        (ITEMS + "Typisch,35,3.67", {"capacity": 9}, [{"totals": True}, {"totals": False}]),
    ],
)
def test_a_question_names_the_flags_that_answer_it(content, options, offers, either):
    path = either(content)
    with pytest.raises(InputError, match="can be read in 2 ways") as raised:
        load(path, **options)
    for offer in offers:
        ((option, value),) = offer.items()
        assert f"({option}={value!r} in Python)" in str(raised.value)
    assert len({load(path, **options, **offer).reading for offer in offers}) == 2


@pytest.mark.parametrize(
    ("content", "count"),
    [
        (ITEMS + "Total (3 items),105,11", "1 row"),
        (ITEMS + "Sum of my kit,105,11\nAverage,35,3.7\nMax,70,6", "3 rows"),
        (ITEMS + "Итого,105,11", "1 row"),
        (ITEMS + "合計,105,11", "1 row"),
        (ITEMS + "Total weight:,,11", "1 row"),
        (ITEMS + ",105,11", "1 row"),
        (ITEMS + "Kokku,105,11\nKeskmine,35,3.67", "2 rows"),
        (ITEMS.replace("Axe", "TOTAL,105,11\nAxe"), "1 row"),
        (ITEMS.replace("Map", "Subtotal,90,7\nMap") + "Subtotal,15,4\nTotal,105,11", "3 rows"),
    ],
)
def test_summaries_are_passed_over_with_a_word(content, count, either):
    problem = load(either(content), capacity=9)
    assert profits(problem) == [70, 20, 15]
    expected = f"3 items from columns value and weight; passed over {count} of totals"
    assert problem.reading == expected


@pytest.mark.parametrize(
    "content",
    [
        ITEMS + "Kit,105,2",
        ITEMS + "Total Wipes,3,1",
        ITEMS.replace("Pot", "Total"),
        ITEMS.replace("Pot", "Kit,105,11\nPot"),
        "item,value,weight\nA,10,1\nB,20,2\nC,30,3",
        STOPS + "Total,4,4",
        STOPS + "Max,5,9",
        "name,x,y\nA,0,0\nB,3,0\nTotal,3,4\nD,0,4",
        "name,x,y\nA,0,0\nB,2,0\nC,2,2\nD,0,2\nAll Saints,1,1",
    ],
)
def test_data_that_resembles_a_summary_is_kept(content, either):
    problem = load(either(content), capacity=9 if "value" in content else None)
    assert problem.space.shape == (len(content.strip().splitlines()) - 1,)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (TRIPS.replace("51", "5l"), {}, "2 ways"),
        (STOPS, {"columns": "x,q"}, "no single column is called 'q'"),
        ("item,weight,cost\nA,1,30\nB,2,40", {}, "found no header"),
        ("item,weight,price\nA,1 kg,$3", {}, r"line 2: '\$3' is not a number"),
        (STOPS, {"columns": "x"}, "takes two columns"),
        (STOPS, {"totals": "no"}, "True or False"),
        (STOPS, {"sheet": 1}, "--sheet .* does not apply"),
        (STOPS + "Total Wipes,,3", {}, "line 5: an empty cell"),
        ("4\n0 1\n3 4\n5 1", {}, "announces 4 rows, but there are 3"),
        ("3\n0 10 5\n1 40 4\n9", {}, "announces 3 items, but there are 2"),
        ("1\n3 2 0\n5 6 7\n1 2 3\n3 2 1\n4 4", {}, "multidimensional knapsack"),
        ("2 3\n5 6 7\n4 4\n1 2 3\n3 2 1\n11", {}, "multidimensional knapsack"),
        ("TYPE: HCP\nEDGE_DATA_SECTION\n1 2", {}, "Hamiltonian cycle"),
        (",,\n1,b,2", {}, "found no header"),
        ('{"stops": []}', {}, "JSON"),
    ],
)
def test_refusals_name_the_cause(content, options, message, saved):
    with pytest.raises(InputError, match=message):
        load(saved(content, "data.txt"), **options)


def test_flags_take_a_count_or_a_comment_for_data(saved):
    path = saved("2 9\n20 30\n35 15", "data.txt")
    assert profits(load(path, kind="knapsack", header=False, capacity=9)) == [2, 20, 35]
    assert load(saved("name,x,y\n# A,0,0\nB,3,4"), comments=False).names == ("# A", "B")
    assert load(saved("name,x,y\n# 7 A,0,0\nB,3,4"), comments=True).names == ("B",)
    assert load(saved(",0,1\n0,5,5\n1,8,9"), kind="xy").coordinates.tolist() == [[5, 5], [8, 9]]


def test_only_data_files_have_a_reading():
    assert load("sphere").reading is None
