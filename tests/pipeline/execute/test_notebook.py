import pytest
from jupyter_client import KernelManager

from tests.support.common import definition


@pytest.mark.study
def test_a_run_in_a_notebook_shows_a_bar_that_fills(tmp_path):
    manager = KernelManager(ip="127.0.0.1", connection_file=str(tmp_path / "kernel.json"))
    manager.start_kernel(cwd=tmp_path)
    client, messages = manager.client(), []
    try:
        client.start_channels()
        client.wait_for_ready(120)
        code = f"import pipeline\n_ = pipeline.run({definition(method='exact')}, report=False)"
        reply = client.execute_interactive(code, output_hook=messages.append, timeout=240)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    bars = [m["content"]["data"]["text/html"] for m in messages if "display" in m["msg_type"]]
    assert reply["content"]["status"] == "ok"
    assert bars[0].startswith('<progress value="0.000"') and '"1.000"' in bars[-1]
