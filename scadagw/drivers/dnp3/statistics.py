"""What the link layer counts, and the status tags that show it."""

from functools import partial

from attrs import asdict, define

from scadagw.tags.status import StatusBoard, StatusTag
from scadagw.tags.tag import TagType

LINK_TAGS = {
    StatusTag("IO.Link.FramesSent", TagType.INT, "Frames sent."): "frames_sent",
    StatusTag("IO.Link.FramesReceived", TagType.INT, "Valid frames received."): "frames_received",
    StatusTag("IO.Link.BadFrames", TagType.INT, "Frames with a wrong CRC or form."): "bad_frames",
    StatusTag(
        "IO.Link.Unanswered", TagType.INT, "Waits for a reply or a confirm that ran out."
    ): "unanswered",
    StatusTag("IO.Link.Retries", TagType.INT, "Frames and requests sent again."): "retries",
    StatusTag("IO.Link.SendErrors", TagType.INT, "Messages that could not be delivered."): "send_errors",
}


@define
class LinkStatistics:
    frames_sent: int = 0
    frames_received: int = 0
    bad_frames: int = 0
    unanswered: int = 0
    retries: int = 0
    send_errors: int = 0

    def show_on(self, board: StatusBoard) -> None:
        for status, name in LINK_TAGS.items():
            board.gauge(status, partial(getattr, self, name))

    def as_json(self) -> dict[str, int]:
        return asdict(self)
