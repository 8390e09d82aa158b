"""Does to a defense what was done to the recorded one between its frames."""

from __future__ import annotations

from dataclasses import replace

from prbi_ros.defense.registry import is_seeded
from prbi_ros.evaluation.config import RunConfig
from prbi_ros.link.defender import Defender
from prbi_ros.link.messages import Provenance


class History:
    """Repeats resets, restarts and changes of settings, and notes what cannot be repeated."""

    def __init__(self, defender: Defender, config: RunConfig) -> None:
        self._defender, self._config = defender, config
        self._last: Provenance | None = None
        self.notes: dict[str, str] = {}
        if is_seeded(config.defense.name) and not config.seed:
            self.notes["seed"] = (
                "if the defense draws random groups and the bag is from a vehicle, give --seed the "
                "secret seed that the fusion node printed when it started"
            )

    def follow(self, index: int, told: Provenance | None, after_jump: bool) -> None:
        """Prepare the defense for a frame. `after_jump` serves where nothing is `told`."""
        defender, last = self._defender, self._last
        if told is None:
            if after_jump:
                defender.restart(defender.defense.verdicts())
            self.notes.setdefault("version", _UNTOLD.format(index))
            self._last = last and replace(last, frame=last.frame + 1)
            return
        self._last = told
        self._compare_versions(told)
        if last:
            # Not the name, which can name code to run. And only changes, so that flags still hold.
            known = self._config.flat().keys() - {"defense.name"}
            changes = {
                key: value
                for key, value in told.settings.items()
                if key in known and key.startswith("defense.") and value != last.settings.get(key)
            }
            if changes:
                self._config = self._config.updated(changes)
                defender.retune(self._config.defense)
        if told.frame == 0:
            defender.restart(told.restored)
        elif (missed := told.frame - (last.frame + 1 if last else index)) != 0:
            self.notes.setdefault(
                "gap",
                f"the bag lacks {missed if missed > 0 else 'some'} of the frames that the node "
                f"defended before frame {index}, so the evidence differs. Start the recording "
                "before the node, or call its ~/reset once the recording runs",
            )

    def _compare_versions(self, told: Provenance) -> None:
        name, ours = self._config.defense.name, self._defender.version
        if (recorded := told.settings.get("defense.name", name)) != name:
            self.notes["version"] = f"the bag was recorded with the defense {recorded!a:.200}"
        elif told.defense_version != ours:
            self.notes["version"] = (
                f"the bag was recorded by another version of the defense "
                f"({told.defense_version!a:.20}; this is {ours!a}). Check it with the release that "
                "recorded it"
            )


_UNTOLD = (
    "frame {} has no output/object_report, so the bag does not say which defense recorded it. If "
    "it is from release 0.1.0, that was another version of the defense, and its answers differ"
)
