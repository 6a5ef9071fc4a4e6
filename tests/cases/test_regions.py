import pytest
from grids import random_grid
from hypothesis import given
from hypothesis import strategies as st

import gridclear as gc
from gridclear.cases.regions import partition

LISTED = "bus,region\n" + "".join(
    f"{bus},{'north' if bus < 5 else 'south'}\n" for bus in range(1, 10)
)


@given(st.integers(0, 10**6), st.integers(2, 40), st.integers(1, 8), st.booleans())
def test_metis_gives_so_many_connected_parts(seed, size, count, meshed):
    case, count = random_grid(seed, size, meshed), min(count, size)
    regions = partition(case, count)
    inside = [line for line in case.branches if regions[line.from_bus] == regions[line.to_bus]]
    assert len(set(regions.values())) == count
    assert len(list(case.replace(branches=inside).islands())) == count


def test_default_is_the_files_areas_or_a_count():
    assert partition(gc.load_case("case30")) == partition(gc.load_case("case30"), "area")
    assert len(set(partition(gc.load_case("case118")).values())) == 2
    assert len(set(partition(gc.load_case("case300"), "zone").values())) == 4


def test_regions_from_a_table(write):
    regions = partition(gc.load_case("case9"), write("r.csv", LISTED))
    assert (regions[4], regions[5]) == ("north", "south")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (LISTED.replace("7,south\n", ""), "r.csv: no region is given for bus 7"),
        (LISTED + "3,south\n", "r.csv, line 11: bus 3 is repeated"),
        (LISTED + "44,south\n", "line 11: case9 has no bus 44"),
        (LISTED.replace("2,north", "2,"), "line 3: region is empty"),
    ],
)
def test_bad_partitions_are_refused(cli, write, text, cause):
    done = cli("compare case9 --algorithm admm --regions", write("r.csv", text))
    assert done.status == 2 and cause in done.err


@pytest.mark.parametrize("count", ["0", "10", "-1"])
def test_impossible_counts_are_refused(cli, count):
    done = cli(f"compare case9 --regions {count}")
    assert done.status == 2 and "cannot make" in done.err
