#!/usr/bin/env python3
"""Prints what tshark finds in the named recordings, in the form that the tests compare with."""

import json
import subprocess
import sys
from collections import Counter
from pathlib import Path
from typing import Any

Frame = dict[str, str]

FIELDS = {
    "number": "frame.number",
    "source": "eth.src",
    "vlan": "vlan.id",
    "standard": "homeplug_av.mmhdr.mmtype",
    "vendor": "homeplug_av.mmhdr.mmtype.qualcomm",
    "car": "homeplug_av.gp.cm_slac_parm.forwarding_sta",
    "run": "homeplug_av.gp.cm_slac_parm.runid",
    "report_car": "homeplug_av.gp.cm_atten_char.source_mac",
    "report_run": "homeplug_av.gp.cm_atten_char.runid",
    "sounds": "homeplug_av.gp.cm_atten_char.sounds_count",
    "groups": "homeplug_av.gp.cm_atten_char.aag",
    "key_car": "homeplug_av.gp.cm_slac_match.pev_mac",
    "key_run": "homeplug_av.gp.cm_slac_match.runid",
    "nid": "homeplug_av.gp.cm_slac_match.nid",
    "nmk": "homeplug_av.gp.cm_slac_match.nmk",
}


def read(path: Path) -> list[Frame]:
    command = ["tshark", "-r", str(path), "-T", "fields"] + [f"-e{field}" for field in FIELDS.values()]
    lines = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.splitlines()
    return [dict(zip(FIELDS, line.split("\t"), strict=True)) for line in lines]


def digits(text: str) -> str:
    return text.replace(":", "")


def describe_run(car: str, run: str, openers: list[Frame], frames: list[Frame]) -> dict[str, Any]:
    reports = [it for it in frames if it["groups"] and (it["report_car"], it["report_run"]) == (car, run)]
    keys = [
        {"frame": int(it["number"]), "nid": digits(it["nid"]), "nmk": digits(it["nmk"])}
        for it in frames
        if it["nmk"] and (it["key_car"], it["key_run"]) == (car, run)
    ]
    key = keys[0] if keys else {}
    return {
        "pev_mac": car,
        "run_id": digits(run),
        "first_frame": int(openers[0]["number"]),
        "parm_req_count": sum(not it["car"] for it in openers),
        "parm_cnf_count": sum(bool(it["car"]) for it in openers),
        "match_cnf_seen": bool(keys),
        "match_cnf_frame": key.get("frame"),
        "nid": key.get("nid"),
        "nmk": key.get("nmk"),
        "later_match_cnf": keys[1:],
        "atten_char_ind_frame": int(reports[0]["number"]) if reports else None,
        "num_sounds": int(reports[0]["sounds"]) if reports else None,
        "atten_groups": [int(db) for db in reports[0]["groups"].split(",")] if reports else None,
    }


def describe(frames: list[Frame]) -> dict[str, Any]:
    homeplug = [it for it in frames if it["standard"] or it["vendor"]]
    runs: dict[tuple[str, str], list[Frame]] = {}
    for frame in homeplug:
        if frame["run"]:
            runs.setdefault((frame["car"] or frame["source"], frame["run"]), []).append(frame)
    return {
        "frames_total": len(frames),
        "frames_88e1": len(homeplug),
        "frames_88e1_vlan_tagged": sum(bool(it["vlan"]) for it in homeplug),
        "mmtype_counts": Counter(it["standard"] or it["vendor"] for it in homeplug),
        "runs": [describe_run(car, run, openers, homeplug) for (car, run), openers in runs.items()],
    }


if __name__ == "__main__":
    entries = [
        f"{json.dumps(path.name)}: {json.dumps(describe(read(path)))}" for path in map(Path, sys.argv[1:])
    ]
    print("{\n" + ",\n".join(entries) + "\n}")
