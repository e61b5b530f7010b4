"""What a released version stored opens whole, and resumes to the same numbers."""

import gzip
import json
from pathlib import Path

import pandas as pd
import pytest

import varcomp
from varcomp.store.schema import REVISION

HERE = Path(__file__).parent


@pytest.mark.parametrize("revision", [f"{number:04}" for number in range(1, int(REVISION) + 1)])
def test_a_stored_database_opens_and_resumes(cli, write, revision):
    write(gzip.decompress((HERE / f"{revision}.sqlite.gz").read_bytes()), "varcomp.db")
    expected = json.loads(gzip.decompress((HERE / f"{revision}.json.gz").read_bytes()))
    cli("db", "upgrade")
    lab = varcomp.connect()
    assert lab.studies()["study"].tolist() == list(expected)
    for name, views in expected.items():
        study = lab.study(name)
        status = study.status()
        share = status.replicates_done / status.replicates_total
        assert (status.state, share) == (("paused", 0.5) if "half" in name else ("done", 1))
        assert study.resume().status().state == "done"
        for view, columns in views.items():
            found = getattr(study, view)()[list(columns)]  # later releases may add columns
            wanted = pd.DataFrame(columns).astype(found.dtypes)
            pd.testing.assert_frame_equal(found, wanted, rtol=1e-4, atol=1e-7)
