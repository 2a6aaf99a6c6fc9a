"""Headless Chromium, for the tests that open a report."""

import os
import shutil

import pytest

FLAGS = (
    "headless disable-gpu disable-quic no-first-run disable-sync "
    "disable-background-networking disable-component-update"
).split()


def start_chromium(*flags, logs=None, prefs=None):
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver) and not os.environ.get("CI"):
        pytest.skip("needs chromium and chromedriver on PATH")
    from selenium import webdriver
    from selenium.webdriver.chrome.service import Service

    options = webdriver.ChromeOptions()
    options.binary_location = program
    for flag in [*FLAGS, *["no-sandbox"] * (os.geteuid() == 0), *flags]:
        options.add_argument(f"--{flag}")
    if logs:
        options.set_capability("goog:loggingPrefs", logs)
    if prefs:
        options.add_experimental_option("prefs", prefs)
    return webdriver.Chrome(service=Service(driver), options=options)
