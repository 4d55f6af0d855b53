"""Takes the manual's picture of the report from a demo workspace: `python -m docs.tools.photograph_report demo`."""

import io
import shutil
import sys
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

from sunplan.workspace import Workspace

PICTURE_FILE = Path(__file__).parent.parent / "images" / "report.png"
SITE = "workshop"  # it has a demand charge, so its grid power is drawn with the cap
WIDTH = 1000  # of each page, in pixels


def photograph(workspace: Workspace) -> Image.Image:
    """The top of the fleet page, beside one site's forecast and plan."""
    address = workspace.report_page.resolve().as_uri()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
        page = browser.new_page(viewport={"width": WIDTH, "height": 2000}, offline=True)
        page.set_default_timeout(120_000)
        page.goto(f"{address}#site={SITE}")
        card = page.locator("#site .card", has_text="Forecast and plan")
        plan = Image.open(io.BytesIO(card.screenshot()))
        page.goto(address)
        page.get_by_text("Champion models").wait_for()
        fleet = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    margin = (WIDTH - plan.width) // 2
    picture = Image.new("RGB", (2 * WIDTH - margin, plan.height + 2 * margin), fleet.getpixel((1, fleet.height - 1)))
    picture.paste(fleet)
    picture.paste(plan, (WIDTH, margin))
    return picture


if __name__ == "__main__":
    photograph(Workspace.find(sys.argv[1])).quantize(256, dither=Image.Dither.NONE).save(PICTURE_FILE, optimize=True)
