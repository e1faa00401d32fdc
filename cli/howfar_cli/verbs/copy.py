"""howfar copy"""

from typing import Annotated

from typer import Argument

from howfar_cli.options import AsJson
from howfar_cli.printing import print_result
from howfar_cli.progress import showing_progress
from howfar_model.results import Progress
from howfar_model.sizes import format_size


def copy(
    source: Annotated[
        str, Argument(metavar="SOURCE", help="A store's path, or s3://, gs:// or az://BUCKET/NAME.")
    ],
    destination: Annotated[str, Argument(metavar="DESTINATION", help="The same, for the copy.")],
    *,
    json: AsJson = False,
) -> None:
    """Copy a store's current generation, between folders and buckets.

    Only the files that the destination lacks are sent. Run it again after a break, and it resumes.
    """
    from howfar import stores

    sent = latest = 0
    with showing_progress() as show:

        def progress(report: Progress) -> None:
            nonlocal sent, latest
            sent, latest = sent + max(0, report.done - latest), report.done
            show(report)

        info = stores.copy(source, destination, progress=progress)
    text = (
        f"Generation {info.generation} is current in {destination}. "
        f"Sent {format_size(sent)} of its {format_size(info.bytes)}."
    )
    print_result({"generation": info.generation, "bytes": info.bytes, "sent_bytes": sent}, text, json)
