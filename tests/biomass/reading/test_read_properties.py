"""However an ordinary table is saved it reads the same, and no damage to it causes anything but a DataError."""

import contextlib

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from fishstan.biomass.reading.read import read_stock
from fishstan.biomass.stock import Stock
from fishstan.errors import DataError

pytestmark = pytest.mark.filterwarnings("ignore::fishstan.errors.DataWarning")
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)
amounts = st.integers(1, 10**9).map(lambda number: number / 1000)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "stock.txt"


@st.composite
def stocks(draw):
    first, gappy = draw(st.integers(1850, 2020)), draw(st.lists(amounts | st.just(np.nan), max_size=6))
    catch = [12.5, *draw(st.lists(amounts | st.just(0.0), min_size=len(gappy) + 1, max_size=len(gappy) + 1))]
    index = {"CPUE Açores": [draw(amounts), *gappy, draw(amounts)]}
    assume(np.nanstd(index["CPUE Açores"]) > 0)  # a constant is asked about
    return Stock.from_dict({"year": range(first, first + len(catch)), "catch": catch, "index": index})


@st.composite
def saved(draw, stock):
    def pick(*options):
        return draw(st.sampled_from(options))

    delimiter, mark = pick(",", ";", "\t", " ", "|"), pick(".", ",")
    missing, quoted = pick("NA", "n/a", "NaN", "-", "NA" if delimiter == " " else ""), pick(False, True)
    header = [pick("Year", "YEAR", "Yr", "yr", "YY", "timeC"), pick("Catch", "ct", "Landings (t)"), *stock.index]
    numbers = np.column_stack([stock.catch, stock.index]).tolist()
    body = [
        [str(year), *(missing if np.isnan(value) else repr(value).replace(".", mark) for value in row)]
        for year, row in zip(stock.years, numbers, strict=True)
    ]
    order, padding = draw(st.permutations(range(3))), [""] * pick(0, 2) * (delimiter != " ")
    rows = [[row[at] for at in order] for row in [header, *draw(st.permutations(body))]]
    if pick(False, True):
        rows = [[str(number or ""), *row] for number, row in enumerate(rows)]
    lines = [
        delimiter.join(
            [f'"{c}"' if quoted or delimiter in c or not c and delimiter == " " else c for c in row] + padding
        )
        for row in rows
    ]
    lines.insert(draw(st.integers(0, len(lines))), pick("", "# revised; see 2019, p. 4"))
    lines = [*pick([], ["Cod in area 27, 1950 to 2020", ""]), *lines, *pick([], ["", ""], ["Source: our survey"])]
    return pick("\n", "\r\n", "\r").join(lines).encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"))


@seeded
@given(data=st.data(), stock=stocks())
def test_any_ordinary_way_of_saving_gives_the_same_stock(path, data, stock):
    path.write_bytes(data.draw(saved(stock)))
    assert read_stock(path) == stock


@seeded
@given(
    data=st.data(), stock=stocks(), junk=st.binary(max_size=3) | st.text(',;"\n\t #-.e0', max_size=4).map(str.encode)
)
def test_a_damaged_file_is_refused_or_gives_a_valid_stock(path, data, stock, junk):
    raw = data.draw(saved(stock))
    at = data.draw(st.integers(0, len(raw)))
    path.write_bytes(raw[:at] + junk + raw[at + data.draw(st.integers(0, 9)) :])
    with contextlib.suppress(DataError):
        read = read_stock(path)
        assert not read.catch.hasnans or any("the catch is missing" in note for note in read.notes)
        assert (
            not (read.catch < 0).any() and (np.diff(read.years) == 1).all() and (read.observations["value"] > 0).all()
        )


@settings(seeded, max_examples=40)
@given(stock=stocks(), scale=st.sampled_from([1e-6, 1.0, 1e3]), seed=st.integers(0, 99))
def test_tables_are_joined_on_year_in_any_units(stock, scale, seed):
    index = stock.index.dropna().sample(frac=1, random_state=seed) * scale
    se = stock.index * 0 + np.linspace(0.1, 0.3, len(stock.index))[:, None]
    read = read_stock(catch=stock.catch[::-1] * scale, index=index, se=se)
    assert read == Stock(stock.catch * scale, stock.index * scale, se)
