"""Commits of samples alone stay out of the database for a while, and a crash loses none."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from cellgauge.config.service import StorageConfig
from cellgauge.results import AlertResult
from cellgauge.store import journal, spool
from cellgauge.store.database import Summary
from cellgauge.store.folder import DATABASE, SPOOL
from cellgauge.store.reader import StateReader
from cellgauge.store.writer import Commit, Settings, Store
from tests.support.telemetry import simulated

SAMPLES = simulated(2)
RECORDS = spool.SPOOL_BYTES // spool.DISK_PAGE_BYTES


def sample(number, **more):
    """A commit of that sample, with its summary and a status."""
    return Commit(
        journal.pack([journal.Run.of("b", SAMPLES[number : number + 1])], b""),
        summaries=[Summary("b", 0, None, SAMPLES.time_s[number], None, False, "{}")],
        replay_after=0,
        meta={"status": f'{{"number": {number}}}'},
        **more,
    )


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "state").mkdir()
    return tmp_path / "state"


@pytest.fixture
def store(folder):
    """With sample 0 in the database, and 1 to 4 in the spool."""
    with closing(Store(folder, StorageConfig())) as store:
        store.commit(sample(0, settings=[Settings("b", None, None, "{}")]))
        for number in range(1, 5):
            store.commit(sample(number))
        yield store


def crashed(folder):
    """A copy of the files as they are."""
    return shutil.copytree(folder, folder.with_name("crashed"))


def rows_in_database(folder):
    with closing(sqlite3.connect(folder / DATABASE)) as db:
        return db.execute("SELECT count(*) FROM journal").fetchone()[0]


def assert_reader_finds(folder, count):
    times_s = SAMPLES.time_s[:count].tolist()
    with StateReader(folder) as state:
        assert [each.time_s[0] for each in state.samples("b")] == times_s
        assert state.status()["number"] == count - 1
        assert [each.time_s for each in state.batteries()] == times_s[-1:]


def assert_restart_finds(folder, count):
    with closing(Store(folder, StorageConfig())) as store:
        entries = [entry for _, entry in store.entries_to_replay()]
        assert entries == store.last_entries(2**20) == [sample(n).entry for n in range(count)]
        assert [each.time_s for each, _ in store.summaries()] == [SAMPLES.time_s[count - 1]]
        store.commit(sample(count))
    assert_reader_finds(folder, count + 1)


def test_samples_take_one_page_a_commit_and_readers_see_them_at_once(store, folder):
    assert rows_in_database(folder) == 1
    pages = np.fromfile(folder / SPOOL, np.uint8).reshape(RECORDS, spool.DISK_PAGE_BYTES)
    assert np.flatnonzero(pages.any(axis=1)).tolist() == [0, 1, 2, 3]
    assert_reader_finds(folder, 5)


def test_a_reader_can_take_the_samples_between_two_heads(store, folder):
    with StateReader(folder) as state:
        after = state.journal_head
        store.commit(sample(5))
        last = state.journal_head
        store.commit(sample(6))
        assert [each.time_s[0] for each in state.samples("b", after, last)] == [SAMPLES.time_s[5]]


@pytest.mark.parametrize("count", [5, RECORDS + 1, RECORDS + 2, 2 * RECORDS + 9])
def test_a_crash_loses_and_repeats_nothing_however_full_the_spool_is(store, folder, count):
    for number in range(5, count):
        store.commit(sample(number))
    assert (folder / SPOOL).stat().st_size == spool.SPOOL_BYTES
    assert_restart_finds(crashed(folder), count)


@pytest.mark.parametrize("written_bytes", [0, 5, 40])
@pytest.mark.parametrize("rest", [b"", b"\0", b"\xff"])
def test_a_record_that_a_power_cut_tore_is_left_out_whole(store, folder, written_bytes, rest):
    path = crashed(folder) / SPOOL
    path.write_bytes(path.read_bytes()[: 3 * spool.DISK_PAGE_BYTES + written_bytes] + rest * 4000)
    assert_restart_finds(path.parent, 4)


def test_a_result_takes_the_spool_into_the_database(store, folder):
    alert = AlertResult(battery="b", seq=1, time_s=0, code="x", message="")
    store.commit(sample(5, results=[alert]))
    assert rows_in_database(folder) == 6
    assert_restart_finds(crashed(folder), 6)


def test_after_a_clean_stop_the_database_alone_holds_everything(store, folder):
    store.close()
    (folder / SPOOL).unlink()
    assert_restart_finds(folder, 5)


def test_a_spool_that_cannot_be_written_gives_way_to_the_database(store, folder):
    (folder / SPOOL).unlink()
    store.commit(sample(5))
    assert_restart_finds(crashed(folder), 6)


def test_after_a_failed_transaction_the_next_commit_is_one_too(store, folder):
    with pytest.raises(sqlite3.Error):
        store.commit(sample(5, settings=[Settings("b", None, None, None)]))
    assert_reader_finds(folder, 5)
    store.commit(sample(5))
    assert rows_in_database(folder) == 6


def test_making_room_on_a_full_disk_keeps_the_spool(store, folder):
    store.commit(Commit(sample(5).entry))  # after which no entry is needed for a restart
    store.make_room()
    with StateReader(crashed(folder)) as state:
        assert [each.time_s[0] for each in state.samples("b")] == SAMPLES.time_s[:6].tolist()


def test_a_spool_is_passed_over_once_an_older_release_has_added_samples(store, folder):
    copy = crashed(folder)
    with closing(sqlite3.connect(copy / DATABASE)) as db, db:
        db.execute("INSERT INTO journal SELECT position + 1, ? FROM journal", [sample(9).entry])
    with StateReader(copy) as state:
        assert [each.time_s[0] for each in state.samples("b")] == SAMPLES.time_s[[0, 9]].tolist()


def test_a_new_database_takes_nothing_from_the_old_spool(store, folder):
    (crashed(folder) / DATABASE).write_bytes(b"")
    with closing(Store(folder.with_name("crashed"), StorageConfig())) as anew:
        assert (anew.journal_head, anew.meta("status")) == (0, None)
