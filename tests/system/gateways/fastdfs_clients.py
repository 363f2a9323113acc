"""Every usable call of one unmodified FastDFS client from PyPI. Arguments: its name, the tracker, a folder."""

import asyncio
import random
import sys
from pathlib import Path

package, tracker, folder = sys.argv[1], sys.argv[2], Path(sys.argv[3])
settings = folder / "client.conf"
settings.write_text(f"connect_timeout = 60\ntracker_server = {tracker}\n")
# Within one packet: fastdfs-client hangs in download_to_file if a read comes back short, whatever the server.
content = random.Random(1).randbytes(30_000)
source = folder / "picture.jpg"
source.write_bytes(content)


def whole_files(client):
    for uploaded in (client.upload_by_buffer(content, "bin"), client.upload_by_filename(str(source))):
        file_id = uploaded["Remote file_id"]
        assert client.download_to_buffer(file_id)["Content"] == content
        client.download_to_file(str(folder / "copy"), file_id)
        assert (folder / "copy").read_bytes() == content
        client.delete_file(file_id)
        try:
            client.download_to_buffer(file_id)
        except Exception as error:
            assert "No such file" in str(error), error
        else:
            raise AssertionError("a deleted file is still there")
    groups = client.list_all_groups()
    assert groups["Groups count"] == 1 and "group1" in str(groups["Groups"][0].group_name)
    return client.upload_appender_by_buffer(b"hello world", "txt")["Remote file_id"]


if package == "fastdfs-client":
    from fastdfs_client import AsyncDfsClient, FastdfsClient

    client = FastdfsClient(str(settings))
    appender = whole_files(client)
    assert client.download_to_buffer(appender, 6, 3)["Content"] == b"wor"

    async def asynchronously():
        other = AsyncDfsClient(str(settings))
        url = await other.upload(content, suffix=".jpg")
        file_id = url[url.index("group1/") :]
        assert client.download_to_buffer(file_id)["Content"] == content
        await other.delete(file_id)

    asyncio.run(asynchronously())
else:
    from fdfs_client.client import Fdfs_client, get_tracker_conf

    client = Fdfs_client(get_tracker_conf(str(settings)))
    appender = whole_files(client)
    client.append_by_buffer(b", again", appender)
    # py3Fdfs sends offset 0 whatever it is given.
    client.modify_by_buffer(b"H", appender, 0)
    client.truncate_file(14, appender)
    assert client.download_to_buffer(appender)["Content"] == b"Hello world, a"
