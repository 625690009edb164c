"""Records as files for other programs: tables, LaTeX and ParaView."""
