"""Keeps made-up requests from sending the coordinator to other hosts, and lets some become jobs."""

import os

import schemathesis


@schemathesis.hook
def before_call(context, case, kwargs):
    if isinstance(case.body, dict):
        for field in ("source", "webhook", "destination"):
            if isinstance(case.body.get(field), str):
                case.body[field] = os.environ["SOURCE"]
