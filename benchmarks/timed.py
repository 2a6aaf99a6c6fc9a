"""Time a command or a few fits in a process of their own, under any checkout.

As a program, this is that process. Its first two tasks use only public names, so that
they run under a release.
"""

import json
import os
import runpy
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parents[1]


def in_process(checkout: Path, scratch: str, *arguments: Any) -> dict[str, float]:
    """Run this file on one thread, and return what it measured and its seconds."""
    # The command line keeps a list of plugins, which must be each checkout's own.
    own = Path(scratch, "settings", *checkout.parts[1:])
    environment = os.environ | {
        "PYTHONPATH": str(checkout),
        "XDG_CONFIG_HOME": str(own),
        "CONDA_PREFIX": "",
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
    }
    command = [sys.executable, __file__, *map(str, arguments)]
    with tempfile.TemporaryDirectory() as folder:
        start, cpu = time.perf_counter(), sum(os.times()[2:4])
        done = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, text=True
        )
        seconds, cpu = time.perf_counter() - start, sum(os.times()[2:4]) - cpu
    if done.returncode:
        raise SystemExit(f"{' '.join(command)} failed:\n{done.stderr}")
    return {"seconds": seconds, "of CPU": cpu} | json.loads(
        done.stdout.splitlines()[-1]
    )


def _peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if not status.exists():  # any system but Linux
        return float("nan")
    return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def _qiime(*arguments: str) -> dict[str, float]:
    sys.argv = ["qiime", *arguments, "--output-dir", "out"]
    try:
        module = "rachis_cli" if find_spec("rachis_cli") else "q2cli"
        runpy.run_module(module, run_name="__main__")
    except SystemExit as ending:
        if ending.code:
            raise
    return {}


def _estimator(path: str) -> dict[str, float]:
    """Time a fit with its effects, and a prediction, of the study saved at `path`."""
    import numpy as np

    import q2_pamir

    assert Path(q2_pamir.__file__).parents[1] == Path(os.environ["PYTHONPATH"])
    warnings.simplefilter("ignore")
    study = dict(np.load(path))
    counts, y = study.pop("counts"), study.pop("y")
    numeric = y.dtype.kind == "f"
    model = q2_pamir.PAMIRRegressor() if numeric else q2_pamir.PAMIRClassifier()
    return {
        "fit": _quickest(lambda: model.fit(counts, y, **study)),
        "predict": _quickest(lambda: model.predict(counts)),
    }


def _quickest(task: Callable[[], Any]) -> float:
    times = []
    for _ in range(4):  # the first loads the compiled code
        start = time.process_time()  # there is one thread, and this ignores the load
        task()
        times.append(time.process_time() - start)
    return min(times)


def _with_joblib(*arguments: str) -> dict[str, float]:
    """Run a command with joblib's workers in place of the forked ones."""
    from joblib import Parallel, delayed

    from q2_pamir.validation import processes

    def side_by_side(task: Any, items: Any, n_jobs: int, progress: Any = None) -> Any:
        return Parallel(n_jobs)(delayed(task)(item, 1) for item in items)

    processes.side_by_side = side_by_side
    return _qiime(*arguments)


def _with_library_solver(*arguments: str) -> dict[str, float]:
    """Run a command with scikit-learn's search for the logistic penalty."""
    import numpy as np
    from sklearn.linear_model import LogisticRegression

    from q2_pamir.validation import baselines

    def best_strength(X: Any, y: Any, tests: list[Any]) -> float:
        models = [LogisticRegression(max_iter=200, warm_start=True) for _ in tests]
        best, least = baselines._STRENGTHS[0], np.inf
        for strength in baselines._STRENGTHS:
            loss = 0.0
            for model, held in zip(models, tests, strict=True):
                baselines.with_strength(model, strength).fit(X[~held], y[~held])
                truth = y[held, None] == model.classes_
                found = (model.predict_proba(X[held]) * truth).sum(axis=1)
                loss -= np.log(np.maximum(found, 1e-3)).sum()
            if loss >= least:
                break
            best, least = strength, loss
        return best

    baselines._best_strength = best_strength
    return _qiime(*arguments)


def _with_usual_collector(*arguments: str) -> dict[str, float]:
    """Run a command whose tuning of the garbage collector does nothing."""
    import gc

    gc.freeze = gc.set_threshold = lambda *_: None
    return _qiime(*arguments)


if __name__ == "__main__":
    tasks = {
        "qiime": _qiime,
        "estimator": _estimator,
        "joblib": _with_joblib,
        "solver": _with_library_solver,
        "collector": _with_usual_collector,
    }
    measured = tasks[sys.argv[1]](*sys.argv[2:])
    print(json.dumps(measured | {"peak MB": _peak_megabytes()}))
