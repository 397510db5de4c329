"""Text, spreadsheets and rig files, read leniently and written safely."""
