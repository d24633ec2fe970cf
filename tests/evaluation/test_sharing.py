"""The sharing of cells, between threads that stand for hosts."""

import socket
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from sparsejax.errors import InputError, InputWarning
from sparsejax.evaluation.sweeps.hosts import Link
from sparsejax.evaluation.sweeps.sharing import Board, follow, lead

CELLS = [SimpleNamespace(name=f"cell{number}", fits=10) for number in range(40)]


def run(cells):
    return ({"name": cell.name} for cell in cells)


@pytest.fixture
def links():
    with socket.create_server(("127.0.0.1", 0)) as server:
        pair = Link(socket.create_connection(server.getsockname())), Link(server.accept()[0])
    yield pair
    for link in pair:
        link.close()


def leading(link, runner):
    records = {}
    board = Board([CELLS], 2, lambda record: records.update({record["name"]: record}))
    lead([link], CELLS, board, records, runner, 1)
    return records


def test_a_host_takes_enough_to_fill_its_devices_and_keeps_to_its_program():
    board = Board([CELLS[:20], CELLS[20:]], 2, lambda record: None)
    assert board.take(0, width=2) == CELLS[:1]
    assert board.take(1, width=8) == CELLS[20:23]
    assert board.take(0, width=2) == CELLS[1:2]
    assert board.take(1, width=1000) == CELLS[23:31], "and never more than a modest share"


def test_both_hosts_end_with_every_record(links, tmp_path):
    with ThreadPoolExecutor() as pool:
        second = pool.submit(follow, links[1], CELLS, run, 1, tmp_path)
        records = leading(links[0], run)
    assert second.result() == (records, 0)
    assert set(records) == {cell.name for cell in CELLS}


def test_a_host_with_another_grid_is_left_out(links, tmp_path):
    with ThreadPoolExecutor() as pool, pytest.warns(InputWarning, match="left out"):
        second = pool.submit(follow, links[1], CELLS[1:], run, 1, tmp_path)
        assert len(leading(links[0], run)) == len(CELLS)
    with pytest.raises(InputError, match="hosts disagree"):
        second.result()


def test_a_cell_that_outlives_the_first_host_is_saved_where_it_ran(links, tmp_path):
    def outlive(cells):
        links[0].close()
        return run(cells)

    links[0].send(True)
    links[0].send(["cell3"])
    with pytest.raises(ConnectionError, match="first host has stopped"):
        follow(links[1], CELLS, outlive, 1, tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["cell3.json"]
