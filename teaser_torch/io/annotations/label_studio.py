"""Label Studio's JSON and JSON-MIN exports, of time series or of audio."""

import re
from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote

import pandas as pd

from teaser_torch.io.annotations.marks import COLUMNS, Marks
from teaser_torch.io.records import ReadError

_KINDS = ("timeserieslabels", "labels")  # the second is for audio, whose times are seconds
_SEVERAL = "has several annotations"
_FILE = re.compile(r"([^/\\=?]+\.\w+)(\?.*)?$")


def is_label_studio(objects: list[Any]) -> bool:
    """Whether these are tasks, rather than one plain object for each event."""
    keys = ("annotations", "completions", "result", "annotation_id")
    tasks = (one for one in objects if isinstance(one, dict))
    return any(not one.keys().isdisjoint(keys) or any(_regions(one.values())) for one in tasks)


def read_label_studio(tasks: list[Any], source: str) -> Marks:
    rows, numbers, kinds, doubts = [], [], set(), []
    try:
        last = {task.get("id"): task for task in tasks if "annotation_id" in task and "id" in task}
        for number, task in enumerate(tasks, 1):
            if "annotation_id" in task and last.get(task.get("id"), task) is not task:  # JSON-MIN
                doubts.append(f"task {task['id']} {_SEVERAL}; its last was read")
                continue
            done = task.get("annotations") or task.get("completions") or [task] * ("result" in task)
            done = [one for one in done if not one.get("was_cancelled")]
            if len(done) > 1:
                done = [one for one in done if one.get("ground_truth")][:1] or done[-1:]
                doubts.append(f"task {number} {_SEVERAL}; its ground truth or last was read")
            values = [[result.get("value") for result in one["result"]] for one in done]
            for region in _regions(values or task.values()):
                kind = next(kind for kind in _KINDS if kind in region)
                end = "" if region.get("instant") else region["end"]
                label = "+".join(map(str.strip, region[kind])) or "event"
                rows.append((_file_of(task), str(region["start"]), str(end), "", label))
                numbers.append(number)
                kinds.add(kind)
    except (AttributeError, KeyError, TypeError) as error:
        raise ReadError(f"task {number} is not as Label Studio exports it ({error!r})") from None
    if not rows:
        raise ReadError("this Label Studio export holds no labelled stretch of series or audio")
    table, unit = pd.DataFrame(rows, numbers, COLUMNS), "clock" if _KINDS[0] in kinds else "s"
    return Marks(table, source, unit, True, "Task", tuple(doubts[:1]))


def _regions(values: Any) -> Iterator[dict[str, Any]]:
    for one in (one for value in values if isinstance(value, list) for one in value):
        if isinstance(one, dict) and "start" in one and any(kind in one for kind in _KINDS):
            yield one


def _file_of(task: dict[str, Any]) -> str:
    """The name of the task's file, without the hash that an upload puts before it."""
    data = task.get("data", task)
    texts = [data.get(key) for key in data if not key.endswith("_at")] + [task.get("file_upload")]
    found = (_FILE.search(unquote(t)) for t in texts if isinstance(t, str) and "@" not in t)
    return next((re.sub(r"^[0-9a-f]{8}-", "", match[1]) for match in found if match), "")
