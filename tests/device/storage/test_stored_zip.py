import io
import zipfile

from hypothesis import given
from hypothesis import strategies as st

from device.recording.stored_zip import stored_zip

NAMES = st.text("abc_019", min_size=1, max_size=40)


@given(
    st.dictionaries(NAMES, st.lists(st.binary(max_size=300), max_size=3), max_size=6), st.binary(max_size=64)
)
def test_the_bytes_are_those_of_zipfile(members, comment):
    with zipfile.ZipFile(expected := io.BytesIO(), "w") as archive:
        archive.comment = comment
        for name, pieces in members.items():
            with archive.open(zipfile.ZipInfo(name), "w") as member:
                member.write(b"".join(pieces))
    assert b"".join(stored_zip(members, len(comment))) + comment == expected.getvalue()
