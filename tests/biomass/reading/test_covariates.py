import tomllib

import numpy as np
import pandas as pd
import pytest
import tomli_w

from fishstan import DataError, Stock, read_stock

pytestmark = pytest.mark.filterwarnings("error")
TEXT = "year,catch,cpue,nao\n1999,,,0.5\n2000,10,3,-1\n2001,12,2,\n2002,9,2.5,0\n2003,,,2\n2004,,,3\n"


@pytest.fixture
def stock(tmp_path):
    (tmp_path / "cod.csv").write_text(TEXT)
    return read_stock(tmp_path / "cod.csv", covariate_columns=["nao"])


def test_a_covariate_keeps_its_own_years_and_is_no_index(stock):
    assert list(stock.index) == ["cpue"] and stock.years.tolist() == [2000, 2001, 2002]
    assert stock.covariates.index.tolist() == list(range(1999, 2005))
    np.testing.assert_array_equal(stock.covariates["nao"], [0.5, -1, np.nan, 0, 2, 3])
    assert "covariate nao: 1999-2000, 2002-2004" in str(stock)


def test_covariates_are_saved_compared_and_cut(stock):
    assert Stock.from_dict(tomllib.loads(tomli_w.dumps(stock.to_dict()))) == stock
    bare = Stock(stock.catch, stock.index)
    assert bare != stock and bare.covariates.shape == (3, 0) and "covariates" not in bare.to_dict()
    assert stock.until(2001).covariates.index.tolist() == [1999, 2000, 2001]
    two = Stock(stock.catch, stock.index.assign(other=1.0), covariates=stock.covariates)
    assert two.without("other") == stock


@pytest.mark.parametrize("where", ["catch", "index", "se"])
def test_a_covariate_may_stand_in_any_table(where):
    columns = {"catch": {"catch": [5, 6, 7]}, "index": {"cpue": [3, 2, 1]}, "se": {"cpue": [0.2, 0.2, 0.2]}}
    columns[where]["survey heat"] = [1, 0, -1]
    tables = {role: pd.DataFrame({"year": [2000, 2001, 2002]} | held) for role, held in columns.items()}
    found = read_stock(**tables, covariate_columns="survey heat")
    assert list(found.index) == ["cpue"] and found.covariates["survey heat"].tolist() == [1, 0, -1]
    with pytest.raises(DataError, match="asked for twice"):
        read_stock(**tables, covariate_columns="cpue", index_columns="cpue")
