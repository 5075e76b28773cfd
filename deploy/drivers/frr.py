#!/usr/bin/env python3
"""Sets OSPF costs in FRR, and reports a link as up when its neighbour is fully adjacent.

A link that is dropped has its interface made passive. Only the running configuration changes.
"""

import json
import re
import subprocess

from driver_kit import DriverError, Json, main, recall, remember, settings

# By default a router discards an update that follows another within a second, and gets it again
# only five seconds later. Packets loop for as long as routers disagree, so none may wait.
TIMERS = [
    "timers lsa min-arrival 0",
    "timers throttle lsa all 0",
    "timers throttle spf 0 1 100",
]


def vtysh(*commands: str) -> str:
    program = [*settings("frr").get("vtysh", ["vtysh"]), "--daemon", "ospfd"]
    arguments = [word for command in commands for word in ("--command", command)]
    done = subprocess.run(program + arguments, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        raise DriverError(f"vtysh failed: {' '.join((done.stdout + done.stderr).split())}")
    return done.stdout


def show(*topics: str) -> Json:
    """The answers merged into one. They share a run of vtysh, whose start is what takes time."""
    rest = vtysh(*(f"show ip ospf {topic} json" for topic in topics))
    found: Json = {}
    while rest := rest.strip():
        answer, end = json.JSONDecoder().raw_decode(rest)
        found, rest = found | answer, rest[end:]
    return found


def interface_of(link: Json) -> str:
    """The link's own interface if it has one, or else that of the radio that points at its peer."""
    frr = settings("frr")
    peer = frr["peers"].get(link["peer"])
    if peer is None:
        raise DriverError(f"peer {link['peer']!r} is not in [frr.peers]")
    own = peer.get("links", {}).get(link.get("id")) or peer.get("interface")
    name: str | None = own or frr.get("radios", {}).get(str(link["radio"]))
    if name is None:
        raise DriverError(f"no interface is set for {link['peer']!r} or radio {link['radio']}")
    return name


def managed_interfaces() -> set[str]:
    frr = settings("frr")
    own = {peer["interface"] for peer in frr["peers"].values() if "interface" in peer}
    own |= {name for peer in frr["peers"].values() for name in peer.get("links", {}).values()}
    names: set[str] = own | set(frr.get("radios", {}).values())
    for name in names:
        if not re.fullmatch(r"[\w.:@-]+", name):
            raise DriverError(f"{name!r} is not the name of an interface")
    return names


def costs_by_interface(links: list[Json]) -> dict[str, int]:
    """The links of a sector radio share its interface, which gets the lowest of their costs."""
    costs: dict[str, int] = {}
    for link in links:
        name, cost = interface_of(link), int(link["route_cost"])
        if name in costs and "sector" not in link:
            raise DriverError("two links are set to share an interface")
        costs[name] = min(cost, costs.get(name, cost))
    return costs


def apply(config: Json) -> None:
    costs = costs_by_interface(config["links"])
    ospf = show("", "interface")
    running, is_prompt = ospf.get("interfaces", {}), ospf.get("lsaMinArrivalMsecs", 0) == 0
    commands = [] if is_prompt else ["router ospf", *TIMERS, "exit"]
    # The links that stay come first, so that their costs hold before any other goes.
    for name in sorted(managed_interfaces(), key=lambda name: (name not in costs, name)):
        now = running.get(name, {})
        is_passive = now.get("timerPassiveIface", False)
        if name not in costs:
            changes = [] if is_passive else ["ip ospf passive"]
        else:
            # FRR shows nothing of an interface that has no carrier yet, but takes its settings.
            changes = [] if now.get("cost") == costs[name] else [f"ip ospf cost {costs[name]}"]
            changes += ["no ip ospf passive"] if is_passive or "cost" not in now else []
        if changes:
            commands += [f"interface {name}", *changes, "exit"]
    if commands:
        vtysh("configure terminal", *commands)
    remember("frr", config["links"])


def report() -> list[Json]:
    frr, ospf = settings("frr"), show("interface", "neighbor")
    running = ospf.get("interfaces", {})
    full = {
        (router_id, neighbour["ifaceName"].rpartition(":")[0] or neighbour["ifaceName"])
        for router_id, neighbours in ospf.get("neighbors", {}).items()
        for neighbour in neighbours
        if neighbour.get("nbrState", neighbour.get("state", "")).startswith("Full")
    }
    radio_of = {name: int(radio) for radio, name in frr.get("radios", {}).items()}
    managed = managed_interfaces()
    links, on_sectors = {}, set()

    def note(peer: str, name: str, state: Json) -> None:
        ids = {own: label for label, own in frr["peers"][peer].get("links", {}).items()}
        # A sector's cost is not that of any one of its links.
        cost = None if name in on_sectors else running.get(name, {}).get("cost")
        named = {"id": ids[name]} if name in ids else {}
        links[peer, ids.get(name)] = {"peer": peer, **named, "route_cost": cost, **state}

    def is_passive(name: str) -> bool:
        return bool(running.get(name, {}).get("timerPassiveIface"))

    for link in recall("frr"):
        name = interface_of(link)
        if "sector" in link:
            on_sectors.add(name)
        if not is_passive(name):
            note(link["peer"], name, {"up": False})
    for peer, about in frr["peers"].items():
        for router_id, name in full:
            # A neighbour outlives the interface's turning passive by the dead interval.
            if router_id == about["router_id"] and name in managed and not is_passive(name):
                note(peer, name, {"up": True, "radio": radio_of.get(name)})
    return list(links.values())


if __name__ == "__main__":
    main(apply, report)
