@echo off
rem `.\task demo` does on Windows what `make demo` does elsewhere.
rem `.\task test` runs the tests that depend on the system, which tests/conftest.py lists.
setlocal
cd /d "%~dp0"
if not "%~1"=="demo" if not "%~1"=="test" (
  echo Give demo or test.
  exit /b 2
)
if exist .venv\Scripts\python.exe goto run

rem python may be missing, too old, or an advertisement for the Microsoft Store. The installer
rem from python.org puts only the launcher, py, on the path.
set "check=import sys; sys.exit(sys.version_info.minor in range(11))"
set "base=python"
call %base% -c "%check%" >nul 2>&1
if "%errorlevel%"=="0" goto create
set "base=py -3"
call %base% -c "%check%" >nul 2>&1
if "%errorlevel%"=="0" goto create
echo Neither python nor py starts Python 3.11 or later. Install it from python.org.
exit /b 1

:create
call %base% -m venv .venv
if errorlevel 1 exit /b 1

:run
set "PATH=%~dp0.venv\Scripts;%PATH%"
set python=.venv\Scripts\python.exe

if "%~1"=="demo" (
  %python% -m pip install --quiet --no-compile --editable .
  if errorlevel 1 exit /b 1
  %python% -m nestopt run examples/inventory/study.toml
) else (
  %python% -m pip install --quiet "pip>=25.1"
  %python% -m pip install --quiet --no-compile --editable ".[plot,dask,excel,parquet,watch]" --group test
  if errorlevel 1 exit /b 1
  %python% -m pytest -n auto --dist worksteal -m "not heavy"
)
exit /b %errorlevel%
