"""Run `fit`, and so `cross-validate`, on two Parsl workers, in a study's folder.

test_parsl.py starts this in a session of its own, and ends whatever it leaves.
"""

import subprocess

import parsl
import qiime2
from parsl.jobs.states import JobState, JobStatus
from parsl.providers import LocalProvider
from qiime2.sdk import PluginManager
from qiime2.sdk.parallel_config import ParallelConfig

from q2_pamir.validation.processes import can_fork

DESIGN = {"cv": 2, "repeats": 1, "baselines": False}


class ChildProvider(LocalProvider):
    """Keep each pool of workers as a child, and signal it through its handle alone.

    LocalProvider detaches a pool, and later signals whichever process group `ps`
    then gives for its number, which may by then be a stranger's.
    """

    def submit(self, command, tasks_per_node, job_name=""):
        job = str(len(self.resources))
        self.resources[job] = subprocess.Popen(f"exec {command}", shell=True)
        return job

    def status(self, job_ids):
        codes = [self.resources[job].poll() for job in job_ids]
        return [
            JobStatus(JobState.RUNNING if code is None else JobState.FAILED)
            for code in codes
        ]

    def cancel(self, job_ids):
        for job in job_ids:
            self.resources[job].terminate()
        return [True] * len(job_ids)


def main():
    executor = parsl.HighThroughputExecutor(
        label="default",
        address="127.0.0.1",  # left unset, Parsl probes the network for one
        max_workers_per_node=2,
        cores_per_worker=0.5,
        provider=ChildProvider(),
    )
    config = parsl.Config([executor], usage_tracking=False, strategy="none")
    fit = PluginManager().plugins["pamir"].actions["fit"]
    cache = qiime2.Cache("cache")
    # As on the command line, which gives every pipeline a pool to recycle from.
    with ParallelConfig(config), cache, cache.create_pool("recycle", reuse=True):
        table = qiime2.Artifact.load("table.qza")
        trait = qiime2.Metadata.load("metadata.tsv").get_column("trait")
        outputs = fit.parallel(table, trait, num_partitions=2, **DESIGN)._result()
        outputs.results.save("results.qza")
        assert [m["worker_count"] for m in executor.connected_managers()] == [2]
        assert executor.submit(can_fork, {}).result() is False


if __name__ == "__main__":
    main()
