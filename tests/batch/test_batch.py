"""Batches of small simulated stocks. Every process that is ended here was started here."""

import contextlib
import csv
import subprocess
import sys
import time
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import pandas as pd
import psutil
import pytest

import fishstan
from fishstan import ConvergenceWarning, DataError, DataWarning
from fishstan.batch import many as batch
from fishstan.batch import store as batch_store
from fishstan.batch.jobs import Job, Outcome
from fishstan.core import pools

pytestmark = pytest.mark.filterwarnings("ignore::fishstan.ConvergenceWarning", "ignore::fishstan.DataWarning")

SHORT = {"draws": 30, "tune": 100, "chains": 2, "simulated": True, "progress": False}
GOOD = ["cod", "../cod", "=1+1", "CON", "鱈", "hake"]


def long_table(names):
    rng, years = np.random.default_rng(0), np.arange(2001, 2011)
    parts = [
        pd.DataFrame({"stock": name, "year": years, "catch": rng.uniform(8, 12, 10).round(1)}).assign(
            cpue=(np.linspace(9, 6, 10) * rng.lognormal(0, 0.1, 10)).round(2)
        )
        for name in names
    ]
    return pd.concat(parts, ignore_index=True)


TABLE = long_table([*GOOD, "bad"])
TABLE.loc[TABLE.index[-3], "catch"] = -5


def fit_many(table, out, **keywords):
    return fishstan.fit_many("schaefer", table, out=out, **({"workers": 1, "seed": 7} | SHORT | keywords))


def wait_for(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


def receipts(out):
    return list(out.glob("fits/*.json"))


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """(The summary of a batch that nothing disturbed, its folder.)"""
    out = tmp_path_factory.mktemp("whole")
    with pytest.warns(DataWarning, match="1 of 7 stocks could not"), pytest.warns(ConvergenceWarning, match="6 of 7"):
        return fit_many(TABLE, out), out


@pytest.fixture
def fitted(monkeypatch):
    """The stocks fitted in this process."""
    names, fit_one = [], batch.fit_one
    monkeypatch.setattr(batch, "fit_one", lambda job: names.append(job.stock) or fit_one(job))
    return names


def test_each_stock_is_a_row_with_its_reason(whole):
    summary, _ = whole
    assert list(summary.index) == [*GOOD, "bad"] and summary["converged"].dtype == bool
    assert "-5" in summary.loc["bad", "reason"] and np.isnan(summary.loc["bad", "K"])
    assert summary.loc[GOOD, "reason"].str.contains("Not converged.*ESS").all()
    assert summary.loc[GOOD, "seed"].is_unique and summary.loc["cod", "data_notes"].startswith("Simulated")


def test_a_row_and_its_file_are_the_fit_that_one_would_make_alone(whole):
    row, stock = whole[0].loc["hake"], fishstan.read_stock(TABLE, stock="hake")
    alone = fishstan.fit("schaefer", stock, seed=int(row["seed"]), draws=30, tune=100, chains=2, progress=False)
    np.testing.assert_array_equal(
        fishstan.load(whole[1] / row["file"]).idata.posterior["B"], alone.idata.posterior["B"]
    )
    assert row["B_Bmsy_low"] == pytest.approx(alone.summary().loc["B_Bmsy", "2.5%"])
    assert row["B_K"] == pytest.approx(alone.biomass(relative=True).loc[2010, "median"])


def test_names_stay_text(whole):
    summary, out = whole
    assert {path.parent for path in out.rglob("*.nc")} == {out / "fits"} and len(receipts(out)) == len(GOOD)
    assert fishstan.load(out / summary.loc["鱈", "file"]).data.name == "鱈"
    with (out / "summary.csv").open(encoding="utf-8-sig", newline="") as file:
        assert [row["stock"] for row in csv.DictReader(file)] == ["cod", "../cod", "'=1+1", "CON", "鱈", "hake", "bad"]
    stems = [batch_store.file_stem(name) for name in ("cod", "Cod", "cód", "c" * 400, "c" * 401, "a/b", "a\\b", "..")]
    assert len({stem.lower() for stem in stems}) == len(stems) and max(map(len, stems)) < 60


def test_only_what_changed_is_fitted_again(tmp_path, fitted):
    table = TABLE[TABLE["stock"].isin(GOOD[:2])]
    first = fit_many(table, tmp_path, seed=None)

    def again(table=table, **keywords):
        fitted.clear()
        return fit_many(table, tmp_path, **({"seed": None} | keywords))

    pd.testing.assert_frame_equal(again(table.sort_values(["stock", "year"], ignore_index=True)), first.iloc[::-1])
    assert fitted == []
    (tmp_path / first.loc["cod", "file"]).write_bytes(b"damaged")
    pd.testing.assert_frame_equal(again(), first)
    assert fitted == ["cod"]
    (tmp_path / "priors.toml").write_text("[cod]\nr = 0.3\n")
    assert again(priors_by_stock=tmp_path / "priors.toml").loc["cod", "r"] == 0.3
    assert fitted == ["cod"]
    again(table.assign(catch=table["catch"] + (table.index == 15)), priors_by_stock={"cod": {"r": 0.3}})
    assert fitted == ["../cod"]
    for change in ({"min_se": 0.2}, {"min_se": 0.2, "seed": 1}):
        again(table[:10], **change)
        assert fitted == ["cod"]


def test_a_stock_that_fails_in_its_priors_or_its_fit_stops_no_other(tmp_path, monkeypatch):
    from fishstan.core import fit as base

    def draw(*arguments, suggest, real=base.draw, **rest):
        return 1 / 0 if suggest.__self__.data.name == "../cod" else real(*arguments, suggest=suggest, **rest)

    monkeypatch.setattr(base, "draw", draw)
    small = {"K": fishstan.priors.Uniform(lower=10, upper=200), "r": 0.2, "q": 0.01, "psi": 1}
    small |= {"sigma2": 0.002, "tau": 0.01}  # so that only K, at some 750, could explain the index
    summary = fit_many(TABLE[:30], tmp_path, priors_by_stock={"cod": {"K": 1}, "=1+1": small})
    assert "cannot supply the catches" in summary.loc["cod", "reason"]
    assert summary.loc["../cod", "reason"].startswith("ZeroDivisionError")
    assert "K is piled against" in summary.loc["=1+1", "cautions"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"priors": {"rr": 0.2}}, "Did you mean 'r'"),
        ({"priors_by_stock": {"codd": {"r": 0.2}}}, "Did you mean 'cod'"),
        ({"priors_by_stock": {"r": 0.2}}, "for each stock"),
        ({"catch_eror": 0.1}, "Did you mean 'catch_error'"),
        ({"errors": "normal"}, "The option errors"),
        ({"workers": 0}, "workers must be"),
        ({"cores": 2}, "workers="),
        ({"scheduler": 8786}, "address of a Dask scheduler"),
    ],
)
def test_a_mistake_in_the_call_is_raised_before_any_fit(tmp_path, fitted, keywords, message):
    with pytest.raises(DataError, match=message):
        fit_many(TABLE[:20], tmp_path, **keywords)
    assert fitted == []


def test_a_folder_holds_one_batch_at_a_time(tmp_path):
    with batch_store.opened(tmp_path), pytest.raises(DataError, match="Another batch"):
        fit_many(TABLE[:10], tmp_path)


def test_a_stock_that_ends_every_worker_is_given_up():
    class Pool:
        def size(self):
            return 2

        def submit(self, job):
            tried.append(job.stock)
            future = Future()
            future.set_exception(MemoryError("none left")) if job.stock == "b" else future.set_result(Outcome({}))
            return future

    tried = []
    rows = {
        job.stock: end.row
        for job, end in pools.outcomes([Job(name, "", "", "") for name in "abc"], Pool(), Outcome.failure)
    }
    assert sorted(tried) == ["a", "b", "b", "c"] and rows["a"] == rows["c"] == {}
    assert "none left" in rows["b"]["reason"]


def is_a_worker(process):
    with contextlib.suppress(psutil.NoSuchProcess):  # a helper, such as one that an import runs, may have just ended
        return "LokyProcess" in str(process.cmdline())


def test_a_killed_batch_resumes_with_nothing_lost(whole, tmp_path, fitted):
    """The script has no __main__ guard. It loses a worker, goes on, and is then killed itself."""
    out, script = tmp_path / "out", tmp_path / "script.py"
    TABLE.to_csv(tmp_path / "stocks.csv", index=False)
    script.write_text(
        f"import fishstan\nfishstan.fit_many('schaefer', 'stocks.csv', out='out', workers=2, seed=7, **{SHORT})\n"
    )
    with subprocess.Popen([sys.executable, script], cwd=tmp_path, stderr=subprocess.DEVNULL) as process:
        try:
            parent = psutil.Process(process.pid)
            wait_for(lambda: [each for each in parent.children() if is_a_worker(each)])[0].kill()
            wait_for(lambda: len(receipts(out)) >= 2 or process.poll() is not None)
            children = parent.children()
        finally:
            process.kill()
    saved = len(receipts(out))
    assert 2 <= saved < len(GOOD)
    summary = fit_many(tmp_path / "stocks.csv", out)
    assert len(fitted) == len(GOOD) - saved
    pd.testing.assert_frame_equal(summary.loc[GOOD], whole[0].loc[GOOD], check_exact=True)

    def gone(child):
        with contextlib.suppress(psutil.NoSuchProcess):
            return not child.is_running() or child.status() == psutil.STATUS_ZOMBIE
        return True

    wait_for(lambda: all(map(gone, children)), seconds=60)


@contextlib.contextmanager
def dask_cluster(workers, folder):
    """(A real scheduler on loopback, a client of it, its workers' processes by name.)"""
    distributed = pytest.importorskip("distributed")
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with contextlib.ExitStack() as stack:
        cluster = distributed.LocalCluster(
            n_workers=0, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=quiet
        )
        client = stack.enter_context(distributed.Client(stack.enter_context(cluster), set_as_default=False))
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--no-nanny"]
        command += ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0", "--nthreads=1"]
        processes = {}
        for name in workers:
            own = [f"--name={name}", f"--local-directory={folder}"]
            processes[name] = stack.enter_context(subprocess.Popen(command + own, stderr=subprocess.DEVNULL))
            stack.callback(processes[name].kill)
        wait_for(lambda: len(client.nthreads()) == len(workers))
        yield cluster, client, processes


def test_dask_loses_a_worker_and_no_stock(whole, tmp_path):
    out = tmp_path / "out"
    with ThreadPoolExecutor(1) as thread, dask_cluster(["one", "two"], tmp_path) as (cluster, client, processes):
        running = thread.submit(fit_many, TABLE, out, workers=None, scheduler=cluster.scheduler_address)
        wait_for(lambda: receipts(out) or running.done())
        busy = wait_for(lambda: [address for address, tasks in client.processing().items() if tasks], seconds=30)
        processes[cluster.scheduler.workers[busy[0]].name].kill()
        assert len(receipts(out)) < len(GOOD)
        summary = running.result(timeout=300)
        assert len(client.nthreads()) == 1
    pd.testing.assert_frame_equal(summary, whole[0], check_exact=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The Dask cluster has no workers")
def test_a_lost_scheduler_is_an_error_and_not_a_wait(tmp_path):
    with ThreadPoolExecutor(1) as thread:
        with dask_cluster([], tmp_path) as (cluster, _, _):
            running = thread.submit(fit_many, TABLE, tmp_path, workers=None, scheduler=cluster.scheduler_address)
            wait_for(lambda: cluster.scheduler.tasks)
        with pytest.raises(DataError, match="scheduler was lost"):
            running.result(timeout=200)
