"""An update is a generation: whole or absent, undone by a rollback, and sharing what did not change."""

import os

import pytest

import howfar
from howfar import stores
from howfar.records.graph import TOPOLOGY, WEIGHTS
from howfar.updating import apply_changes, read_changes
from howfar_storage.store import Store

LINE = [(1, 2, 10), (2, 3, 20)]


@pytest.fixture
def store(tmp_path):
    howfar.build(LINE, tmp_path / "line")
    return tmp_path / "line"


def inodes(store):
    return {file.name: file.stat().st_ino for file in Store(store).folder().iterdir()}


def test_a_rollback_undoes_an_update_and_open_oracles_stay(store):
    before = howfar.open(store)
    assert howfar.update(store, [(1, 2, 1)]).distance(1, 3) == 21
    assert before.distance(1, 3) == 30
    assert stores.rollback(store) == before.info
    assert howfar.update(store, [(2, 3, 2)]).distance(1, 3) == 12


def test_the_graph_as_built_is_one_set_of_files_for_all_generations(store):
    built = inodes(store)
    for weight in (1, 2, 3):
        howfar.update(store, [(1, 2, weight)])
    assert (inodes(store)[TOPOLOGY], inodes(store)[f"built-{WEIGHTS}"]) == (built[TOPOLOGY], built[WEIGHTS])
    howfar.update(store, [(3, 4, 1)])
    assert inodes(store)[f"built-{TOPOLOGY}"] == built[TOPOLOGY]
    howfar.update(store, reset=True)
    assert inodes(store).keys() == built.keys() and inodes(store)[WEIGHTS] == built[WEIGHTS]
    stores.verify(store)


def test_an_update_that_changes_nothing_writes_only_a_manifest(store):
    before = inodes(store)
    assert not howfar.update(store, LINE).info.update.rebuilt
    assert [name for name, inode in inodes(store).items() if inode != before[name]] == ["manifest.json"]


def test_to_makes_a_store_that_stands_alone(store, tmp_path):
    before = howfar.update(store, [(1, 2, 1)]).info
    assert howfar.update(store, [(2, 3, 2)], to=tmp_path / "other").distance(1, 3) == 3
    assert stores.describe(store) == before
    stores.delete(store)
    assert howfar.update(tmp_path / "other", reset=True).distance(1, 3) == 30


def test_several_updates_make_one_generation_and_a_bad_one_fails_alone(store):
    built = stores.describe(store).generation
    tables = [([(1, 2, 1)], False), ([(2, 3, 2)], True), ([(3, 4, 1), (4, 3, 2)], True), ([(3, 5, 4)], False)]
    first, _, bad, last = apply_changes(
        store, [read_changes(store, rows, reset=reset) for rows, reset in tables]
    )
    assert isinstance(bad, howfar.InvalidInputError)
    assert stores.generations(store) == (first.generation, built) and last.generation == first.generation
    assert (first.update.changed, first.update.added, last.update.changed, last.update.added) == (1, 0, 0, 1)
    oracle = howfar.open(store)
    assert oracle.matrix([1], oracle.ids()).tolist() == [[0, 10, 12, 16]]
    assert (oracle.info.update.changed, oracle.info.update.added, oracle.info.update.reset) == (1, 1, True)


def test_one_that_no_oracle_can_be_built_from_fails_alone_too(store):
    tables = [(1, 2, 1)], [(3, 4, 1e308), (4, 5, 1e308)], [(2, 3, 2)]
    outcomes = apply_changes(store, [read_changes(store, rows) for rows in tables])
    assert [type(each) for each in outcomes] == [howfar.Info, howfar.InvalidInputError, howfar.Info]
    assert howfar.open(store).distance(1, 3) == 3


def test_changes_that_were_read_for_other_ids_are_refused(store):
    changes = read_changes(store, [(1, 2, 1)])
    howfar.build(LINE, store, ids="string")
    assert "has been rebuilt" in str(apply_changes(store, [changes])[0])


def test_an_update_that_is_stopped_at_any_stage_leaves_the_store_as_it_was(store):
    stages = []
    before = howfar.update(store, [(1, 2, 1)], progress=lambda step: stages.append(step.stage)).info
    for stage in set(stages):

        def stop(step, stage=stage):
            if step.stage == stage:
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            howfar.update(store, [(1, 2, 5)], progress=stop)
    assert stores.verify(store) == before and len(stages) > 3


def test_damage_to_the_kept_graph_is_not_passed_on(store):
    file = Store(store).folder() / WEIGHTS
    os.chmod(file, 0o644)
    file.write_bytes(file.read_bytes().replace(bytes([10, 10, 20, 20]), bytes([11, 11, 20, 20])))
    with pytest.raises(howfar.DamagedStoreError, match="checksum"):
        howfar.update(store, [(2, 3, 1)])


def test_a_store_without_its_graph_says_how_to_get_one(tmp_path):
    howfar.build(LINE, tmp_path / "bare", no_paths=True)
    with pytest.raises(howfar.InvalidInputError, match=r"does not keep its graph.*--no-paths"):
        howfar.update(tmp_path / "bare", LINE)
    with pytest.raises(howfar.UnknownOracleError):
        howfar.update(tmp_path / "none", LINE)
    assert not (tmp_path / "none").exists()


def test_an_update_keeps_to_max_size(tmp_path):
    size = howfar.build(LINE, tmp_path, method="exact").info.bytes
    howfar.build(LINE, tmp_path, method="exact", max_size=size + 50)
    with pytest.raises(howfar.LimitError, match="--max-size"):
        howfar.update(tmp_path, [(1, 2, 1)])


def test_a_rebuild_starts_a_new_history(store):
    howfar.update(store, [(3, 4, 1)])
    assert howfar.build([(1, 2, 7)], store).info.update is None
    assert howfar.update(store, reset=True).matrix([1], [2]).tolist() == [[7]]
