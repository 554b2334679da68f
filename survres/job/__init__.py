"""One job of the workflow: `python -m survres.job WORDS`, with the words of a `survres` command.

For a sweep they are `dataset CONFIG NAME PATH CORES LOG`. Most jobs would spend longer on loading
libraries than on their work. So a job first asks the server in `server.py` to run it, and only
stands in for it meanwhile. Where there is no server, it does the work itself.
"""
