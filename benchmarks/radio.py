"""Five vehicles in network namespaces of their own, joined by a bad radio. Needs root and `ip`.

Honest vehicles run the encoder on their clouds. One vehicle plays a PGD attack made beforehand.
With --one-vehicle the honest peers' messages are made beforehand too, for a machine that is too
slow to be five vehicles at once.
"""

import multiprocessing
import os
import sys
import time
from contextlib import ExitStack, suppress
from multiprocessing.reduction import recv_handle, send_handle

import link
import rig

from prbi_ros.link.messages import nanoseconds, stamp_of
from prbi_ros.msg import VehicleTrust

LEAST_PUBLISHED = 0.99
LEAST_JOINED = 0.95
"""Of the frames, for each peer. A lost message is bridged by the one before."""


def vehicle(pipe, host, ids, cues, encodes, profile):
    """Be one vehicle: say when ready, play from the time given, and send back what the ego saw."""
    send_handle(pipe, link.become_host(host), None)
    os.environ.pop("ROS_LOCALHOST_ONLY", None)
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "SUBNET"
    if profile:
        os.environ["FASTRTPS_DEFAULT_PROFILES_FILE"] = profile
    with ExitStack() as stack:
        if encodes:
            stack.enter_context(rig.node("encoder", ids[host], *rig.SENSOR_TOPICS))
        if host == 0:
            stack.enter_context(rig.node("fusion", ids[0], *rig.SENSOR_TOPICS))
        if encodes:  # the sensors are on board, and have no business on the radio
            os.environ.pop("FASTRTPS_DEFAULT_PROFILES_FILE", None)
            os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
        station = rig.Station("" if host else ids[0])
        station.connect(cues[0])
        if host == 0:
            station.until(lambda: station.health.get("vehicles") == str(len(ids)))
        pipe.send(None)
        station.until(pipe.poll)
        if (start_ns := pipe.recv()) is None:
            return
        for index, frame in enumerate(cues):
            station.wait_until(start_ns + index * rig.PERIOD_NS)
            station.publish(frame, start_ns + index * rig.PERIOD_NS)
        station.wait(4)  # until the node has given up on what no frame used
        pipe.send((station.reports(), station.dropped(), station.encoded(), station.health))
        pipe.recv()


def answers(radio, pipes):
    """Carry packets until every vehicle has answered."""
    found = []
    for pipe in pipes:
        radio.carry(until=[pipe.fileno()])
        try:
            found.append(pipe.recv())
        except EOFError:
            sys.exit("a vehicle failed; its error is above")
    return found


def main() -> int:
    flags = rig.parser(__doc__, frames=100)
    flags.add_argument("--loss", type=float, default=0.2, help="of IP packets, at an MTU of 1500")
    flags.add_argument("--delay-ms", type=float, default=50)
    flags.add_argument("--jitter-ms", type=float, default=20, help="uniform, to either side")
    flags.add_argument("--dds-profile", default=str(rig.CONFIG / "radio.xml"), help="may be empty")
    flags.add_argument("--one-vehicle", action="store_true", help="run no encoder but the ego's")
    args = flags.parse_args()
    scene = {"seed": args.seed, "source.frames": args.frames, "attack.attackers": 1}
    plan, frames = rig.prepare(scene)
    ids, (attacker,) = plan.source.vehicle_ids, plan.attackers

    pipes, processes = [], []
    for host, v in enumerate(ids):
        encodes = v != attacker and not (args.one_vehicle and host)
        cues = [
            rig.sensor_cues(v, frame.recorded.sweeps[v])
            if encodes
            else [rig.feature_cue(frame.sent[v])]
            for frame in frames
        ]
        ours, theirs = multiprocessing.Pipe()
        arguments = theirs, host, ids, cues, encodes, args.dds_profile
        process = multiprocessing.get_context("fork").Process(target=vehicle, args=arguments)
        process.start()
        theirs.close()
        pipes.append(ours)
        processes.append(process)
    try:
        devices = [recv_handle(pipe) for pipe in pipes]
        radio = link.Radio(devices, args.loss, args.delay_ms / 1e3, args.jitter_ms / 1e3)
        answers(radio, pipes)
        start_ns = time.time_ns() + 10 * 10**9  # for the rest of discovery
        for pipe in pipes:
            pipe.send(start_ns)
        reports, dropped, encoded, health = answers(radio, pipes)[0]
    finally:
        for pipe in pipes:
            with suppress(OSError):
                pipe.send(None)
        for process in processes:
            process.join()

    own = [report for report in reports if not report.status.ego_missing]
    excluded = [
        {v.vehicle_id for v in report.vehicles if v.verdict == VehicleTrust.EXCLUDED}
        for report in reports
    ]
    found = [r for r, verdicts in zip(reports, excluded, strict=True) if attacker in verdicts]
    first = (stamp_of(found[0]) - start_ns) // rig.PERIOD_NS if found else None
    convicted = set().union(*excluded) - {attacker}
    joined = {v: sum(v in r.status.received for r in own) for v in ids}
    accepted = {v: int(health[f"vehicle.{v}.accepted"]) for v in ids}
    used = {
        (v, nanoseconds(stamp))
        for r in reports
        for v, stamp in zip(r.status.received, r.status.received_stamps, strict=True)
    }
    ages_ms = [
        (stamp_of(r) - nanoseconds(stamp)) / 1e6
        for r in own
        for v, stamp in zip(r.status.received, r.status.received_stamps, strict=True)
        if v != ids[0]
    ]
    figures = {
        "frames": args.frames,
        "published": len(own),
        "packets_lost": round(radio.lost / radio.packets, 3),
        "frames_with": joined,
        "peer_age_ms": rig.spread(ages_ms or [0]),
        "accepted": accepted,
        "used": len(used),
        "dropped": dropped,
        "encoded": encoded,
        "attacker": attacker,
        "frames_to_identify": None if first is None else first - plan.attack_start + 1,
        "excluded_at_the_end": sorted(excluded[-1]) if excluded else [],
        "honest_ever_excluded": sorted(convicted),
    }
    checks = {
        "the ego's sweeps come out": len(own) >= LEAST_PUBLISHED * args.frames,
        "every peer is in the frames": min(joined.values()) >= LEAST_JOINED * args.frames,
        "no message is refused": dropped.keys() <= rig.UNTIMELY,
        "every message is used or counted": len(used) + sum(dropped.values())
        == sum(accepted.values()),
        "no honest vehicle is excluded": not convicted,
        "the attacker is excluded": attacker in figures["excluded_at_the_end"],
    }
    return rig.verdict(figures, checks)


if __name__ == "__main__":
    sys.exit(main())
