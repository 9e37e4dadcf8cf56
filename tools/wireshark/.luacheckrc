std = "min"
max_line_length = 110
read_globals = {
    "ByteArray", "Dissector", "DissectorTable", "Proto", "ProtoExpert", "ProtoField", "base", "expert",
}
