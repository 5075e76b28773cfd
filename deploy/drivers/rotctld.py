#!/usr/bin/env python3
"""Points motorised mounts through Hamlib's rotctld.

A mount cannot tell whether its link works, so this wraps another driver, such as frr.py. A link
is up when that one says so and its mount is on target.
"""

import json
import socket
import subprocess

from driver_kit import DriverError, Json, main, recall, remember, settings

# An azimuth, and an elevation unless the mount cannot tilt.
Target = tuple[float, float | None]


class Mount:
    def __init__(self, about: Json) -> None:
        self.address = (about.get("host", "127.0.0.1"), about.get("port", 4533))
        self.north = float(about.get("north_deg", 0))
        self.elevation_offset = float(about.get("elevation_offset_deg", 0))
        self.is_azimuth_only = bool(about.get("azimuth_only", False))
        self.tolerance = float(about.get("tolerance_deg", 0.5))

    def ask(self, command: str) -> dict[str, str]:
        """Uses the extended protocol, in which every answer ends with its result code."""
        where = "rotctld at {}:{}".format(*self.address)
        fields: dict[str, str] = {}
        try:
            with socket.create_connection(self.address, timeout=5) as connection:
                connection.sendall(f"+\\{command}\n".encode())
                for line in connection.makefile(encoding="ascii", errors="replace"):
                    if line.startswith("RPRT"):
                        if line.split() != ["RPRT", "0"]:
                            raise DriverError(f"{where} refuses {command!r}: {line.strip()}")
                        return fields
                    name, _, value = line.replace("=", ":").partition(":")
                    fields[name] = value.strip()
        except OSError as error:
            raise DriverError(f"{where}: {error}") from error
        raise DriverError(f"{where} hung up during {command!r}")

    def position(self) -> tuple[float, float]:
        answer = self.ask("get_pos")
        return float(answer["Azimuth"]), float(answer.get("Elevation", 0))

    def target(self, link: Json) -> Target:
        """In the mount's own angles: within its range, and the shorter way where that overlaps."""
        state = self.ask("dump_state")
        (left, right), (low, high) = (
            (float(state[f"Minimum {axis}"]), float(state[f"Maximum {axis}"]))
            for axis in ("Azimuth", "Elevation")
        )
        cannot_point = f"the mount of radio {link['radio']} cannot point at {link['peer']!r}"
        wanted = (link["azimuth_deg"] + self.north) % 360
        azimuths = [wanted + turn for turn in (-360, 0, 360) if left <= wanted + turn <= right]
        if not azimuths:
            raise DriverError(f"{cannot_point}: it turns only from {left:g}° to {right:g}°")
        now = self.position()[0]
        azimuth = min(azimuths, key=lambda azimuth: abs(azimuth - now))

        # Hamlib gives some mounts without a tilt no type, and others a range that they lack.
        if self.is_azimuth_only or state.get("rot_type") == "Az" or low == high:
            return azimuth, None
        tilt = link["elevation_deg"] + self.elevation_offset
        elevation = min(max(tilt, low), high)
        if abs(elevation - tilt) > self.tolerance:
            raise DriverError(
                f"{cannot_point}: it tilts only from {low:g}° to {high:g}°, not to {tilt:g}°; "
                "tilt the antenna on its mount, and set elevation_offset_deg"
            )
        return azimuth, elevation

    def turn_to(self, target: Target) -> None:
        azimuth, elevation = target
        if elevation is None:
            # The command needs an elevation, and Hamlib refuses one outside the mount's range.
            state = self.ask("dump_state")
            low, high = float(state["Minimum Elevation"]), float(state["Maximum Elevation"])
            elevation = min(max(self.position()[1], low), high)
        self.ask(f"set_pos {azimuth:.3f} {elevation:.3f}")

    def is_at(self, target: Target) -> bool:
        azimuth, elevation = self.position()
        turn_left = abs((azimuth - target[0] + 180) % 360 - 180)
        tilt_left = 0.0 if target[1] is None else abs(elevation - target[1])
        return max(turn_left, tilt_left) <= self.tolerance


def mount_of(link: Json) -> Mount | None:
    """A radio that has none is fixed."""
    about = settings("rotctld")["radios"].get(str(link["radio"]))
    return None if about is None else Mount(about)


def inner(verb: str, given: str = "") -> str:
    program = [settings("rotctld")["then"], verb]
    done = subprocess.run(program, input=given, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        raise DriverError(done.stderr.strip() or f"{program[0]} failed")
    return done.stdout


def apply(config: Json) -> None:
    """Returns as the mounts start to turn. Nothing moves unless every mount can reach its target."""
    links = config["links"]
    turns = [(link, mount, mount.target(link)) for link in links if (mount := mount_of(link))]
    inner("apply", json.dumps(config))
    for _, mount, target in turns:
        # A motor that is on target is left alone: a needless start may shake the link.
        if not mount.is_at(target):
            mount.turn_to(target)
    remember("rotctld", [{**link, "target": target} for link, _, target in turns])


def report() -> list[Json]:
    astray = {
        (link["peer"], link.get("id"))
        for link in recall("rotctld")
        if (mount := mount_of(link)) and not mount.is_at(link["target"])
    }
    # Leaving such a link out says that no radio points at its peer. If that lasts, as when the
    # wind has turned a mount, the agent applies the configuration again.
    links = json.loads(inner("report"))["links"]
    return [link for link in links if (link["peer"], link.get("id")) not in astray]


if __name__ == "__main__":
    main(apply, report)
