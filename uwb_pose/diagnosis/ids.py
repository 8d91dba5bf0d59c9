"""Whether the devices that are heard are those of the layout."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from uwb_pose.errors import Problem
from uwb_pose.layout import Layout
from uwb_pose.radios.linktrack import protocol
from uwb_pose.radios.linktrack.protocol import Frame, sender
from uwb_pose.radios.linktrack.wiring import Wiring, name_devices
from uwb_pose.ranges import Link

_OWN_ID = "in NAssistant, give each device its role and its own id"


def check_ids(
    ports: dict[str, list[Frame]], wiring: Wiring, layout: Layout | None
) -> list[Problem]:
    """Judge each port's recent frames."""
    heard: set[Link] = set()
    repeated: set[Link] = set()
    for frames in ports.values():
        routes = [wiring.route(frame, frame.ranges) for frame in frames if frame.ranges]
        heard |= _lasting([route.heard for route in routes], 0.2)
        repeated |= _lasting([route.repeated for route in routes], 0.5)
    problems = list(_shared_ids(ports))
    if repeated:
        tag, anchor = min(repeated)
        cause = f"tag {tag} to anchor {anchor} stands twice in each frame: two devices share an id"
        problems.append(Problem("duplicate_id", cause, _OWN_ID))
    if layout is not None and heard:
        kinds = {frame.kind for frames in ports.values() for frame in frames if frame.ranges}
        problem = _mismatch(heard, layout, slots=kinds <= set(protocol.SLOT_KINDS))
        problems += [problem] if problem else []
    return problems


def _lasting(frames: Sequence[Iterable[Link]], share: float) -> set[Link]:
    """Return the links that keep coming back, which a corrupt id does not."""
    counts = Counter(link for links in frames for link in links)
    return {link for link, count in counts.items() if count >= max(2, share * len(frames))}


def _shared_ids(ports: dict[str, list[Frame]]) -> Iterator[Problem]:
    names: dict[str, list[str]] = {}
    for name, frames in ports.items():
        senders = Counter(sender(frame) for frame in frames if frame.kind.local)
        for device, _ in senders.most_common(1):
            names.setdefault(device, []).append(name)
    for device, same in names.items():
        if len(same) > 1:
            why = ", as every device does out of the box" if device == "tag 0" else ""
            cause = f"{' and '.join(same)} each say that they are {device}{why}"
            yield Problem("duplicate_id", cause, _OWN_ID)


def _mismatch(heard: set[Link], layout: Layout, *, slots: bool) -> Problem | None:
    tags, anchors = set(layout.tags), set(layout.anchors)
    heard_tags, heard_anchors = {tag for tag, _ in heard}, {anchor for _, anchor in heard}
    missing = name_devices(tags - heard_tags, anchors - heard_anchors)
    if not missing:
        return None  # further devices, such as another robot's, do no harm
    if protocol.NO_DEVICE in (tags - heard_tags) | (anchors - heard_anchors):
        cause = f"the layout has the id {protocol.NO_DEVICE}, which to a LinkTrack means no device"
        return Problem("wrong_ids", cause, "give it another, in NAssistant and in the layout")
    matching = sum(tag in tags and anchor in anchors for tag, anchor in heard)
    if sum(tag in anchors and anchor in tags for tag, anchor in heard) > matching:
        cause = (
            f"the roles are swapped: the ranges come from {name_devices(heard_tags, heard_anchors)}"
            f", and the layout has {name_devices(tags, anchors)}"
        )
        fix = f"set `swap_roles: {str(not layout.swap_roles).lower()}` in the layout"
        return Problem("swapped_roles", cause, fix)
    extra_tags, extra_anchors = heard_tags - tags, heard_anchors - anchors
    if (extra_tags and tags - heard_tags) or (extra_anchors and anchors - heard_anchors):
        cause = (
            f"the ids do not match the layout: it has {missing} (not heard), "
            f"and lacks {name_devices(extra_tags, extra_anchors)} (heard)"
        )
        return Problem("wrong_ids", cause, "put the ids that are set in the devices in the layout")
    if slots and max(tags if layout.swap_roles else anchors) >= protocol.SLOTS:
        cause = f"Anchor_Frame0 and Tag_Frame0 hold no anchor ids above {protocol.SLOTS - 1}"
        fix = "in NAssistant, choose Node_Frame3 on a tag, or Node_Frame4 on an anchor"
        return Problem("wrong_protocol", cause, fix)
    return None
