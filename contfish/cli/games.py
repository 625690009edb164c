"""The option `--cooperative`, which every computing command takes."""

from dataclasses import replace
from typing import Any

import contfish as cf
from contfish.cli import options
from contfish.cli.jobs import CommandJob, Reading, with_options_of


def with_cooperation(read: Reading) -> Reading:
    def cooperating(*, cooperative: options.Cooperative = False, **own: Any) -> CommandJob:
        job = read(**own)
        if not cooperative:
            return job
        call = job.call
        if isinstance(call.subject, cf.Model):
            return replace(job, call=replace(call, subject=call.subject.cooperating()))
        return replace(job, call=replace(call, options={**call.options, "cooperative": True}))

    return with_options_of(read, cooperating)
