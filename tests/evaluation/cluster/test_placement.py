"""The choice of each task's cells, on a simulated clock."""

import heapq

from sparsejax.evaluation.sweeps.cluster.placement import Backlog, WorkerState


def simulate(groups, slowness, seconds=1.0, width=1):
    """When the last cell ends, and each worker's tasks."""
    backlog = Backlog(groups, fits=[10] * sum(map(len, groups)))
    workers, tasks = [WorkerState(width) for _ in slowness], [[] for _ in slowness]
    free = [(0.0, number) for number in range(len(workers))]
    while backlog.size:
        now, number = heapq.heappop(free)
        tasks[number].append(cells := backlog.take(workers[number], workers))
        workers[number].cell_seconds = seconds * slowness[number]
        heapq.heappush(free, (now + len(cells) * workers[number].cell_seconds, number))
    assert sorted(c for own in tasks for task in own for c in task) == list(
        range(len(backlog._fits))
    )
    return max(free)[0], tasks


def test_each_worker_keeps_to_its_program_and_a_task_holds_only_one():
    _, tasks = simulate([range(n, n + 25) for n in range(0, 200, 25)], [1] * 4, seconds=0.05)
    assert all(len({cell // 25 for cell in task}) == 1 for own in tasks for task in own)
    assert sum(len({task[0] // 25 for task in own}) for own in tasks) == 8


def test_a_slow_worker_is_not_left_holding_the_end():
    for seconds in (0.001, 0.05, 10):
        end, _ = simulate([range(200)], [1, 3], seconds)
        assert end <= 1.03 * 150 * seconds


def test_a_task_fills_the_devices_and_joins_quick_cells():
    sizes = {
        (width, seconds): len(simulate([range(400)], [1], seconds, width)[1][0][1])
        for width, seconds in ((2, 1), (8, 1), (64, 1), (2, 0.04))
    }
    assert list(sizes.values()) == [1, 3, 6, 25]
