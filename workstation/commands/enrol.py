"""Who may come in: `wavefive-lab enrol` and `revoke` for boxes, `password` and `role` for people."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from device.common.terminal import JsonFlag, print_json, printable
from wavefive_base.errors import InputError
from workstation.commands._archive import DEFAULT_ARCHIVE, DEFAULT_PORT, ArchiveOption

if TYPE_CHECKING:
    from workstation.archive.layout import Archive
    from workstation.server.users import Role

ROLES = "screener, audiologist or administrator."
BoxName = Annotated[str, typer.Argument(metavar="NAME", help="The box's name on the pages, such as ward-2.")]


def register(app: typer.Typer) -> None:
    for command in (enrol, revoke, password, role):
        app.command()(command)


def enrol(
    name: BoxName,
    folder: ArchiveOption = DEFAULT_ARCHIVE,
    url: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS", help="As the box reaches it.  [default: where `serve` last listened]"
        ),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="[default: NAME.enrolment.toml]")
    ] = None,
    box_id: Annotated[
        str | None,
        typer.Option(metavar="ID", help="Tie the token to this box now, not to the first that uses it."),
    ] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Give an enrolled box a new token, ending its old one.")
    ] = False,
    json: JsonFlag = False,
) -> None:
    """Give a box its own token, in a file to copy to it."""
    from device.outbox.enrolment import Enrolment, check_url
    from device.recording.outputs import check_outside_recordings
    from workstation.archive.boxes import Boxes, check_name, new_token
    from workstation.archive.layout import Archive, secret_file
    from workstation.server import tls

    check_name(name)
    url = None if url is None else check_url(url)
    path = output or Path(f"{name}.enrolment.toml")
    check_outside_recordings(path)
    if path.is_dir() or (path.exists() and not replace):
        raise InputError(f"{path} exists; name another file with -o, or give --replace")
    archive = Archive.open_or_create(folder)
    url = check_url(url or tls.last_url(archive) or tls.url_of("127.0.0.1", DEFAULT_PORT, tls=False))
    certificate = tls.certificate_pem(archive) if url.startswith("https:") else None
    enrolment = Enrolment(url=url, token=new_token(), certificate=certificate)
    with secret_file(path) as file:  # the file appears only if the box is enrolled, and the reverse
        file.write(enrolment.to_toml().encode())
        file.flush()
        Boxes(archive).enrol(name, enrolment.token, box_id=box_id, again=replace)
    _note(archive, f"box {name}: enrolled")
    if json:
        print_json({"name": name, "url": url, "file": str(path)})
        return
    print(f"Enrolled {name} for {url}. Its token is in {printable(str(path))}, and nowhere else.")
    print("Move that file to /etc/wavefive/enrolment.toml on an installed box.")
    print("To run `wavefive upload` by hand instead, move it to enrolment.toml in the data directory.")
    if not certificate:
        print("Only this computer can reach that address. For others: serve --host 0.0.0.0, then enrol.")


def revoke(name: BoxName, folder: ArchiveOption = DEFAULT_ARCHIVE) -> None:
    """End a box's token at once. Its recordings stay."""
    from workstation.archive.boxes import Boxes
    from workstation.archive.layout import Archive

    Boxes(Archive(folder)).revoke(name)
    _note(Archive(folder), f"box {name}: revoked")
    print(f"Revoked {printable(name)}.")


def password(
    user: Annotated[str, typer.Argument(metavar="USER", help="Added if new.")],
    folder: ArchiveOption = DEFAULT_ARCHIVE,
    ask: Annotated[
        bool, typer.Option("--ask", help="Read the password from the terminal or standard input.")
    ] = False,
    remove: Annotated[bool, typer.Option("--remove", help="Remove the user.")] = False,
    role: Annotated[
        str | None,
        typer.Option("--role", metavar="ROLE", help=f"{ROLES}  [default: unchanged; audiologist if new]"),
    ] = None,
) -> None:
    """Give a user of the review pages a new password, and print it. It ends their sessions."""
    from workstation.archive.layout import Archive
    from workstation.server.users import Users, new_password

    if remove:
        Users(Archive(folder)).remove(user)
        _note(Archive(folder), f"user {user}: removed")
        print(f"Removed {printable(user)}.")
        return
    new_role = None if role is None else _role(role)
    if not ask:
        secret = new_password()
    elif sys.stdin.isatty():
        secret = typer.prompt("Password", hide_input=True, confirmation_prompt=True)
    else:
        secret = sys.stdin.readline(1000).removeprefix("\ufeff").rstrip("\r\n")
    Users(Archive.open_or_create(folder)).set_password(user, secret, new_role)
    _note(Archive(folder), f"user {user}: password" + (f", role {new_role}" if new_role else ""))
    print(f"Set the password of {user}." if ask else f"Password of {user}: {secret}")


def role(
    user: Annotated[str | None, typer.Argument(metavar="[USER]", help="Without it, list everyone.")] = None,
    role: Annotated[str | None, typer.Argument(metavar="[ROLE]", help=ROLES)] = None,
    folder: ArchiveOption = DEFAULT_ARCHIVE,
) -> None:
    """Set what a user may do, or list the users' roles. A change ends that user's sessions."""
    from workstation.archive.layout import Archive
    from workstation.server.users import Users

    users = Users(archive := Archive(folder))
    if user is not None:
        users.set_role(user, new_role := _role(role or ""))
        _note(archive, f"user {user}: role {new_role}")
    for name, secret in users.all().items():
        print(f"{secret.role:13}  {printable(name)}")


def _role(word: str) -> "Role":
    from workstation.server.users import Role

    if word.lower() not in list(Role):
        raise InputError(f"a role is {ROLES.rstrip('.')}")
    return Role(word.lower())


def _note(archive: "Archive", what: str) -> None:
    from workstation.archive.access_log import command_user, log_access

    log_access(archive, command_user(), "changed", what)
