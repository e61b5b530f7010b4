"""Pedigrees and matrices as they are kept, and what is wrong with some."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import varcomp
from support.pedigrees import flock

PEDIGREE, MATRIX, RECORDS = flock(size=40)


def fitted(source, records=RECORDS, **keys):
    result = varcomp.fit(
        records, "y", "animal", related={"animal": source}, interval="none", **keys
    )
    return result.effects.set_index("level").sort_index()[["estimate", "se"]]


def lines(frame=PEDIGREE, mark=",", unknown="0", header="id,sire,dam"):
    rows = [mark.join(row) for row in frame.replace("0", unknown).to_numpy()]
    return "\n".join([header.replace(",", mark)] * bool(header) + rows) + "\n"


_QUOTED = '"' + PEDIGREE + '"'
KEPT = {
    "no header": lines(header=""),
    "no header, youngest first": lines(PEDIGREE[::-1], " ", header=""),
    "tabs and blanks": lines(mark="\t", unknown=""),
    "aligned": lines(mark="    ", unknown=".").replace("\n", "  \r\n "),
    "tabs and spaces": lines(mark=" \t ", unknown="NA").replace(" \t ", " ", 7),
    "semicolons": lines(mark=";", unknown="000", header="Tier,Vater,Mutter"),
    "odd headings": lines(header="who,pa,ma"),
    "other columns": lines(
        PEDIGREE.assign(sex="F")[["sex", "dam", "id", "sire"]], header="Sex,Dam,Animal,Sire"
    ),
    "R's row names": lines(
        _QUOTED.replace('"0"', "NA").reset_index().astype(str).replace("0", "00"),
        " ",
        header='"id","sire","dam"',
    ),
    "repeated lines": lines(pd.concat([PEDIGREE, PEDIGREE[5:9]])) + "\n\n",
    "a comment": "# kept by hand\n" + lines(unknown="-"),
    "titles": "Flock book,,\n2024,,\n" + lines(),
    "UTF-16": lines(mark="\t").encode("utf-16"),
}


@pytest.mark.parametrize("name", KEPT)
def test_a_pedigree_as_it_is_kept(write, name):
    pd.testing.assert_frame_equal(
        fitted(write(KEPT[name], "pedigree.txt")), fitted(MATRIX), atol=1e-6
    )


def test_workbooks_and_pandas_own_numbers():
    PEDIGREE.to_excel("pedigree.xlsx", index=False)
    numbered = PEDIGREE.astype(int)
    numbered.where(numbered > 0).to_csv("floats.csv", index=False)
    records, expected = RECORDS.astype({"animal": int}), fitted(MATRIX)["se"].sum()
    assert "12.0" in Path("floats.csv").read_text()
    assert fitted("pedigree.xlsx")["se"].sum() == pytest.approx(expected)
    for source in ("floats.csv", numbered.where(numbered > 0), numbered.set_index("id")):
        assert fitted(source, records)["se"].sum() == pytest.approx(expected)


@pytest.mark.parametrize(
    "options", [{}, {"sep": " ", "index_label": False}, {"sep": ";", "decimal": ","}]
)
def test_a_matrix_as_it_is_kept(options):
    MATRIX.iloc[::-1].add_prefix("X" * bool(options)).to_csv("a.csv", **options)
    pd.testing.assert_frame_equal(fitted("a.csv"), fitted(PEDIGREE), atol=1e-6)


def test_a_parent_that_may_be_a_slip_is_named(write, caplog):
    fitted(write(lines() + f"young,{int(PEDIGREE['id'][0])},0\n", "p.csv"))
    assert f"another animal than '{PEDIGREE['id'][0]}'" in caplog.text


@pytest.mark.parametrize("code", ["999999", "U", "XXXX"])
def test_a_code_for_unknown_that_is_taken_for_a_parent_is_named(write, caplog, code):
    file = write(lines(unknown=code), "pedigree.csv")
    right = fitted(file, missing=code)
    assert not caplog.text
    assert not fitted(file).equals(right)
    assert f"{code!r} has no line of its own, and is taken as one parent of" in caplog.text


def test_an_inverse_matrix_is_named(caplog):
    fitted(pd.DataFrame(np.linalg.inv(MATRIX).round(9), MATRIX.index, MATRIX.columns))
    assert "looks like the inverse" in caplog.text


def test_zeros_that_may_stand_for_unknown_dams_are_named(caplog):
    records = RECORDS.merge(PEDIGREE, left_on="animal", right_on="id")
    keys = {"related": {"animal": PEDIGREE}, "interval": "none"}
    records.loc[:3, ["dam", "y"]] = ["0", 0.0]
    varcomp.fit(records, "y", "animal + dam", **keys)
    assert "dam 0 is taken as one level" in caplog.text
    varcomp.fit(records, "y", "animal + dam", missing="0", **keys)
    assert "any 0 in 'y' is dropped too" in caplog.text


def spoilt(row, column, value, both=False):
    matrix = MATRIX.copy()
    matrix.iloc[row, column] = value
    matrix.iloc[column, row] = value if both else matrix.iloc[column, row]
    return matrix.to_csv()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            lines() + "a,b,0\nb,0,c\nc,a,0\n",
            "loop.*'a', the offspring of 'b', the offspring of 'c'",
        ),
        (lines() + "a,a,0\n", "'a' is its own ancestor"),
        (lines() + "a,b,c\na,b,d\n", "'a' has two different sets of parents.*line 42.*line 43"),
        (lines(PEDIGREE[:-1]), f"animal '{PEDIGREE['id'][39]}' has records, but is not in p.csv"),
        (lines(PEDIGREE.map(lambda id_: str(int(id_)))), "ids are compared as text"),
        (lines() + "0,a,b\n", "line 42: the animal's id is '0'"),
        (lines(header="id,sire,mgs"), "maternal grandsires"),
        ("id,sire\n1,2\n", "three columns"),
        ("id,sire,dam\n", "no animals"),
        (spoilt(1, 2, 0.3), "not symmetric: row .* has 0.3"),
        (spoilt(1, 2, 1.3, both=True), "indefinite.*most involves"),
        (spoilt(1, 2, float("nan")), "line 3: a value is missing"),
        (MATRIX[:-1].to_csv(), "must have the same labels"),
        (MATRIX.to_csv(index=False, header=False), "same labels|two rows|must be square"),
        ("id," + ",".join(map(str, range(6001))) + "\n", "6,001 columns of a matrix is past"),
    ],
    ids=range(15),
)
def test_refusals(write, text, message):
    with pytest.raises(varcomp.InputError, match=message):
        fitted(write(text, "p.csv"))


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        ("animal", {"methods": "henderson3"}, "takes no account of relationships"),
        ("animal * pen", {}, r"write ide\(animal\):pen"),
        ("animal + pen", {"fixed": "animal"}, "must be a random term"),
        ("pen", {}, "no factor 'animal'"),
        ("animal", {"interval": "mls"}, "no 'mls' interval with related"),
        ("animal + age:pen", {"covariate": "age"}, "random slopes"),
        ("animal", {"covariate": "weight"}, "no column 'weight'"),
    ],
)
def test_models_that_are_refused(model, keys, message):
    with pytest.raises(varcomp.InputError, match=message):
        varcomp.fit(RECORDS, "y", model, related={"animal": PEDIGREE}, **keys)


def test_a_column_outside_the_bars_is_what_r_would_take_it_for(write, caplog):
    records = RECORDS.assign(
        dose=RECORDS.index % 3 + 1, diet=(RECORDS.index // 4 % 3).map(["1", "2", "x"].__getitem__)
    )
    records.to_csv("r.csv", index=False)
    result = varcomp.fit("r.csv", "y ~ age + diet + dose + (1|pen)")
    assert result.fixed["term"].tolist() == ["(Intercept)", "age", "diet2", "dietx", "dose"]
    assert "write factor(dose)" in caplog.text
    records.astype({"age": object}).replace({records["age"][30]: "n.d."}).to_csv(
        "r.csv", index=False
    )
    with pytest.raises(varcomp.InputError, match=r"column 'age': 'n\.d\.'"):
        varcomp.fit("r.csv", "y ~ age + (1|pen)")
