-- A Wireshark dissector for mpolsr: everything on UDP port 6698, and on port 698 the markers, the
-- groups and a keyed mesh's signed broadcasts. docs/wire-format.md has the formats.
--
--   tshark -X lua_script:mpolsr.lua -r mesh.pcap

local mpolsr = Proto("mpolsr", "MP-OLSR")

local MESH_PORT, OLSR_PORT = 6698, 698
local DATA, ACK, PROBE, CONTROL, NOTICE, BUNDLE = 0, 1, 2, 3, 4, 5
local COMPACT, COMPACT_WITH_ACK = 6, 7
local BROADCAST, CHALLENGE, INITIATION, RESPONSE, ENCRYPTED = 8, 9, 10, 11, 12
local FIRST_BYTE, TUNNEL = 0x10, 0x20
local TAG_LENGTH, NOISE_LENGTH = 16, 48
local MARKER, GROUPS = 230, 232

local KINDS = {
    [DATA] = "Data", [ACK] = "Ack", [PROBE] = "Probe", [CONTROL] = "Control", [NOTICE] = "Notice",
    [BUNDLE] = "Bundle", [COMPACT] = "Compact data", [COMPACT_WITH_ACK] = "Compact data with ack",
    [BROADCAST] = "Signed broadcast", [CHALLENGE] = "Challenge", [INITIATION] = "Initiation",
    [RESPONSE] = "Response", [ENCRYPTED] = "Encrypted",
}
local NOTICES = { "Link down", "Link up", "Feedback", "Shortfall", "Path probe" }
local CONTROLS = {
    "Greeting", "Fetch", "Transfer", "Copy", [16] = "Route request", [17] = "Route reply", [18] = "Receipt",
}
local ANSWERS = { [0] = "Never, or in a second between extended nodes", "Soon", "Late", "Now" }
local FLAGS = { "returning", "withdrawn", "restored", "hold", "feedback", "paced" }
local AIRTIMES = { [0] = "Not measured", "Negligible" }
for code = 2, 255 do
    AIRTIMES[code] = string.format("%.0f us", 4 * 2 ^ ((math.min(code, 122) - 2) / 8))
end

-- Fields, by their filter names without "mpolsr."

local fields, sizes = {}, {}

local function number(name, size, label, display, names, mask)
    local make = ProtoField["uint" .. 8 * size]
    fields[name], sizes[name] = make("mpolsr." .. name, label, display or base.DEC, names, mask), size
end

local function flag(name, label, mask)
    fields[name] = ProtoField.bool("mpolsr." .. name, label, 8, nil, mask)
end

local function bytes(name, size, label)
    fields[name], sizes[name] = ProtoField.bytes("mpolsr." .. name, label), size
end

-- A field has one type, so the IPv6 twin of mpolsr.node is mpolsr.node6.
local function address(name, label)
    fields[name] = ProtoField.ipv4("mpolsr." .. name, label)
    fields[name .. "6"] = ProtoField.ipv6("mpolsr." .. name .. "6", label)
end

number("version", 1, "Version", base.DEC, nil, 0xf0)
number("kind", 1, "Kind", base.DEC, KINDS, 0x0f)
number("flags", 1, "Flags", base.HEX)
number("flags.answer", 1, "Acknowledge", base.DEC, ANSWERS, 0x03)
for position, name in ipairs(FLAGS) do
    flag("flags." .. name, (name:gsub("_", " "):gsub("^.", string.upper)), math.floor(2 ^ (position + 1)))
end
flag("flags.resent", "Resent", 0x08)
flag("ipv6", "IPv6 addresses", 0x80)
number("nodes", 1, "Nodes in the path", base.DEC, nil, 0x7f)
number("position", 1, "Position of the receiver")
number("link_seq", 4, "Link sequence number")
number("ack.low", 2, "Largest acknowledged, low half")
number("ack.largest", 4, "Largest acknowledged")
number("ack.runs", 1, "Runs")
number("ack.below", 2, "Run: distance below the largest")
number("ack.length", 2, "Run: frames acknowledged")
number("ack.arrival", 2, "Arrival time (64 us)")
number("ack.delay", 1, "Held back (256 us)")
number("path_id", 1, "Path identifier", base.DEC, nil, 0xf0)
number("repairs", 1, "Repairs", base.DEC, nil, 0x0f)
number("flow", 4, "Flow", base.HEX)
number("flow_seq", 4, "Flow sequence number")
number("path_offset", 4, "Bytes sent on the path")
number("timestamp", 4, "Timestamp (us)")
address("node", "Node")
address("next", "Receiver")
flag("extended", "Knows the link extensions", 0x01)
flag("probe.late", "Acknowledgement may be late", 0x02)
bytes("probe.padding", nil, "Padding")
number("bundle.length", 2, "Length of a part")
number("piece.count", 1, "Pieces")
number("piece.index", 1, "Index of this piece")
number("piece.total", 2, "Length of the datagram")
number("piece.datagram", 4, "Datagram")
bytes("piece.bytes", nil, "Bytes")

number("notice", 1, "Notice", base.DEC, NOTICES)
flag("link.withdrawn", "Withdrawn, not merely suspect", 0x01)
number("ansn", 4, "ANSN of the node that returned it")
number("link.ansn", 2, "ANSN")
address("link.from", "Link from")
address("link.to", "Link to")
number("feedback.path_id", 1, "Path identifier")
number("feedback.offset", 4, "Offset of the newest frame")
number("feedback.timestamp", 4, "Its timestamp (us)")
number("feedback.delay", 4, "Least one-way delay, plus the clocks' offset (us)")
number("feedback.received", 4, "Bytes received")
number("feedback.age", 2, "Age of the newest frame (64 us)")
number("feedback.setback", 2, "Longest delay by retransmission (64 us)")

number("control", 1, "Control message", base.DEC, CONTROLS)
flag("greeting.heard", "Has heard the receiver", 0x01)
flag("greeting.reply", "Wants a reply", 0x02)
flag("greeting.copies", "Wants copies of broadcasts", 0x04)
number("greeting.willingness", 1, "Willingness")
number("greeting.interval", 1, "HELLO interval", base.HEX)
number("greeting.validity", 1, "HELLO validity", base.HEX)
number("greeting.lq", 1, "Link quality (of 255)")
number("greeting.boot", 2, "Boot number", base.HEX)
address("greeting.originator", "Originator")
number("fetch.hash", 4, "Bucket hash", base.HEX)
number("request.hop_limit", 1, "Hop limit")
number("request.id", 2, "Request identifier")
address("request.target", "Target")
number("request.broken", 1, "Broken links")
number("reply.sender", 1, "Position of the sender")
number("reply.token", 2, "Token")

address("marker.originator", "Originator")
flag("marker.lists_all", "Its TCs list every neighbour", 0x01)
flag("marker.transfers", "Fetches topology", 0x02)
flag("marker.relays", "Relays", 0x04)
flag("marker.multicast", "Takes multicast", 0x08)
number("marker.revision", 1, "Revision")
number("marker.boot", 2, "Boot number", base.HEX)
number("marker.ansn", 2, "ANSN of the TC")
number("marker.links", 2, "Links", base.DEC, nil, 0x7fff)
number("marker.airtime", 1, "Airtime", base.DEC, AIRTIMES)
flag("marker.closed", "The data port does not answer", 0x80)
number("marker.delay", 1, "Round trip (10 ms)", base.DEC, nil, 0x7f)
number("marker.radios", 1, "Radios", base.HEX)

address("groups.originator", "Originator")
address("groups.group", "Group")
flag("tree.member", "Has members", 0x80)
number("tree.repairs", 1, "Repairs", base.DEC, nil, 0x70)
number("tree.shared", 1, "Leading bytes shared with the receiver", base.DEC, nil, 0x0f)
number("tree.nodes", 2, "Nodes below the receiver")
number("tree.depth", 1, "Depth", base.DEC, nil, 0x7f)
bytes("tree.suffix", nil, "Rest of the address")

number("secure.tags", 1, "Tags, one for each key")
bytes("secure.index", 8, "Stamp index")
number("secure.counter", 8, "Stamp counter")
bytes("secure.echo_index", 8, "Echoed index")
number("secure.echo_counter", 8, "Echoed counter")
bytes("secure.session", 3, "Session")
bytes("secure.responder_session", 3, "Responder's session")
bytes("secure.key", 4, "Key identifier")
bytes("secure.noise", NOISE_LENGTH, "Noise message")
number("secure.flags", 1, "Cipher flags")
number("secure.nonce", 4, "Datagram counter")
bytes("secure.ciphertext", nil, "Ciphertext")
bytes("secure.tag", TAG_LENGTH, "Tag")

local malformed =
    ProtoExpert.new("mpolsr.malformed", "Malformed", expert.group.MALFORMED, expert.severity.ERROR)
mpolsr.fields, mpolsr.experts = fields, { malformed }

local udp_ports = DissectorTable.get("udp.port")
local olsr = udp_ports:get_dissector(OLSR_PORT)

-- A cursor over one frame, which adds what it reads to the tree.

local Reader = {}
Reader.__index = Reader

local function reader(tvb, pinfo, root)
    local ipv6 = tostring(pinfo.net_src):find(":") ~= nil
    local state = { tvb = tvb, pinfo = pinfo, tree = root:add(mpolsr, tvb()), ipv6 = ipv6 }
    -- A short snapshot length is no fault of the sender's.
    state.is_snapped = pinfo.caplen < pinfo.len
    state.at, state.stop = 0, tvb:len()
    return setmetatable(state, Reader)
end

local function refuse(problem)
    error({ problem = problem })
end

function Reader:left()
    return self.stop - self.at
end

function Reader:take(size)
    if size > self:left() or size < 0 then
        refuse("cut short")
    end
    self.at = self.at + size
    return self.tvb(self.at - size, size)
end

-- Reads the named fields in turn, and returns the value of the last if it is a number.
function Reader:read(...)
    local range
    for _, name in ipairs({ ... }) do
        range = self:take(sizes[name])
        self.tree:add(fields[name], range)
    end
    return range:len() <= 4 and range:uint() or nil
end

-- Reads one byte that holds all the named fields.
function Reader:bits(...)
    local range = self:take(1)
    for _, name in ipairs({ ... }) do
        self.tree:add(fields[name], range)
    end
    return range:uint()
end

function Reader:address(name)
    local range = self:take(self.ipv6 and 16 or 4)
    self.tree:add(fields[self.ipv6 and name .. "6" or name], range)
    return tostring(self.ipv6 and range:ipv6() or range:ipv4())
end

-- Reads `count` nodes, or all that are left. The one at `receiver` is marked.
function Reader:route(count, receiver)
    local nodes = {}
    while count and #nodes < count or not count and self:left() > 0 do
        local is_receiver, start = #nodes == receiver, self.at
        local node = self:address("node")
        if is_receiver then
            self.at = start
            self:address("next")
        end
        nodes[#nodes + 1] = is_receiver and "[" .. node .. "]" or node
    end
    return table.concat(nodes, " > ")
end

-- Runs `body` and labels the tree with its summary. Returns whether it could read all, and the summary.
function Reader:dissect(body)
    local ok, summary = pcall(body, self)
    if not ok then
        local problem = type(summary) == "table" and summary.problem or error(summary)
        if not self.is_snapped then
            self.tree:add_proto_expert_info(malformed, "Malformed: " .. problem)
        end
        summary, self.at = "Unreadable: " .. problem, self.tvb:len()
    end
    self.tree:set_len(self.at)
    self.tree:append_text(", " .. summary)
    return ok, summary
end

-- OLSR packets. Wireshark's own dissector shows a marker as mere bytes.

local function marker(r)
    r:take(4)
    local summary = "Marker of " .. r:address("marker.originator")
    r:take(4)
    r:bits("marker.lists_all", "marker.transfers", "marker.relays", "marker.multicast")
    r:read("marker.revision", "marker.boot")
    if r:left() > 0 then
        local count = r:read("marker.ansn", "marker.links")
        for _ = 1, count % 0x8000 do
            r:read("marker.airtime")
        end
        for _ = 1, count - 0x8000 do
            r:bits("marker.closed", "marker.delay")
            r:read("marker.radios")
        end
    end
    r.at = r.stop
    return summary
end

local function groups(r)
    r:take(4)
    local summary = "Groups of " .. r:address("groups.originator")
    r:take(4)
    while r:left() > 0 do
        r:address("groups.group")
    end
    return summary
end

local MESSAGES = { [MARKER] = marker, [GROUPS] = groups }

local function dissect_olsr(tvb, pinfo, root)
    -- Wireshark marks a bad packet itself, and then raises an error. It gets the captured bytes only:
    -- its exception for a short snapshot bypasses Lua, whose stack then overflows.
    pcall(olsr.call, olsr, tvb():tvb(), pinfo, root)
    local at = 4
    while at + 4 <= tvb:len() do
        local size = tvb(at + 2, 2):uint()
        if size < 4 or at + size > tvb:len() then
            break
        end
        local message = MESSAGES[tvb(at, 1):uint()]
        if message then
            reader(tvb(at, size):tvb(), pinfo, root):dissect(message)
        end
        at = at + size
    end
end

-- The dataplane's frames. Each function returns its summary.

local function header(r, lacks_ack)
    local flags = r:take(1)
    local flag_tree = r.tree:add(fields.flags, flags)
    flag_tree:add(fields["flags.answer"], flags)
    local returning = flags:bitfield(5) == 1
    for _, name in ipairs(FLAGS) do
        local meaning = name == "withdrawn" and not returning and "resent" or name
        flag_tree:add(fields["flags." .. meaning], flags)
    end
    local count = r:bits("ipv6", "nodes")
    r.ipv6, count = count >= 0x80, count % 0x80
    local position = r:read("position")
    local sequence = r:read("link_seq")
    if not lacks_ack then
        r:read("ack.low", "ack.length", "ack.arrival", "ack.delay")
    end
    r:bits("path_id", "repairs")
    r:read("flow", "flow_seq", returning and "ansn" or "path_offset", "timestamp")
    if position == 0 or position >= count then
        refuse("the position is not on the path")
    end
    local path_at, route = r.at, r:route(count, position)
    return string.format("%s%d, %s", returning and "returning " or "", sequence, route), path_at
end

-- The length of the IP packet that comes next, or 0 if none does.
local function packet_length(r)
    local version = r:left() >= 6 and r.tvb(r.at, 1):bitfield(0, 4)
    if version == 4 then
        return r.tvb(r.at + 2, 2):uint()
    end
    return version == 6 and 40 + r.tvb(r.at + 4, 2):uint() or 0
end

local function dissect_ip(tvb, pinfo, root)
    Dissector.get("ip"):call(tvb, pinfo, root)
end

local function data(r)
    local summary = "Data " .. header(r)
    local length = packet_length(r)
    if length == 0 then
        return summary .. ", no packet"
    end
    r.inner = { dissect = dissect_ip, tvb = r.tvb(r.at):tvb() }
    r.at = math.min(r.stop, r.at + length)
    return summary
end

local function tunnel(r)
    local shared = r:bits("tree.member", "tree.repairs", "tree.shared") % 16
    local count = r:read("tree.nodes")
    for _ = 1, count do
        r:bits("tree.member", "tree.depth")
        r.tree:add(fields["tree.suffix"], r:take((r.ipv6 and 16 or 4) - shared))
    end
    r.inner = { dissect = dissect_ip, tvb = r:take(r:left()):tvb() }
    return string.format("Multicast, %d nodes further", count)
end

local function ipv4_checksum(head)
    local sum = 0
    for at = 0, head:len() - 2, 2 do
        sum = (sum + head:get_index(at) * 256 + head:get_index(at + 1)) % 0xffff
    end
    return ByteArray.new(string.format("%04x", (0xffff - sum) % 0xffff))
end

-- The packet is put together again from what was sent of it and the ends of the path.
local function compact(r, kind)
    local path, path_at = header(r, kind == COMPACT)
    local size = r.ipv6 and 16 or 4
    local ends = r.tvb(path_at, size):bytes():raw() .. r.tvb(r.at - size, size):bytes():raw()
    local kept = r:take(r.ipv6 and 8 or 9)
    local head, length = kept:bytes():raw(), r.ipv6 and kept(4, 2):uint() or kept(1, 2):uint() - 20
    if not r.ipv6 then
        head = "\x45" .. head
        head = head .. ipv4_checksum(ByteArray.new(head .. ends, true)):raw()
    end
    local body = length > 0 and r:take(length):bytes():raw() or ""
    r.inner = { dissect = dissect_ip, tvb = ByteArray.new(head .. ends .. body, true):tvb("Expanded packet") }
    return "Data " .. path
end

local function notice(r)
    local path = header(r)
    local kind = r:read("notice")
    local summary = NOTICES[kind] or refuse("unknown notice " .. kind)
    if summary == "Link down" or summary == "Link up" then
        r:bits("link.withdrawn")
        r:read("link.ansn")
        summary = string.format("%s %s - %s", summary, r:address("link.from"), r:address("link.to"))
    elseif summary == "Feedback" then
        while r:left() > 0 do
            r:read("feedback.path_id", "feedback.offset", "feedback.timestamp", "feedback.delay")
            r:read("feedback.received", "feedback.age", "feedback.setback")
        end
    elseif summary == "Path probe" then
        r.at = r.stop
    end
    return summary .. ": " .. path
end

local function ack(r)
    local runs = r:read("ack.runs")
    r:read("ack.delay")
    r:bits("extended")
    local largest = r:read("ack.largest")
    r:read("ack.arrival")
    local ranges = {}
    for run = 1, runs do
        local top = largest - r:read("ack.below")
        ranges[run] = string.format("%.0f-%.0f", (top - r:read("ack.length") + 1) % 2 ^ 32, top % 2 ^ 32)
    end
    return "Ack " .. table.concat(ranges, ", ")
end

local function probe(r)
    r:take(2)
    r:bits("extended", "probe.late")
    local summary = "Probe " .. r:read("link_seq")
    -- Nothing states the length. Padding is zeros, and the next datagram of a batch starts with none.
    local padding = (r.tvb:raw():find("[\1-\255]", r.at + 1) or r.stop + 1) - 1 - r.at
    if padding == 0 then
        return summary
    end
    r.tree:add(fields["probe.padding"], r:take(padding))
    return summary .. ", padded to " .. r.at .. " bytes"
end

local PARTS = {
    [DATA] = data, [COMPACT] = compact, [COMPACT_WITH_ACK] = compact, [ACK] = ack, [PROBE] = probe,
    [NOTICE] = notice,
}

-- Whether the next datagram of a batch follows, and not the length and first byte of a part.
local function ends_bundle(r)
    local starts_datagram = r:left() >= 3 and r.tvb(r.at, 1):bitfield(0, 4) == 1
    return starts_datagram and not PARTS[r.tvb(r.at + 2, 1):uint() - FIRST_BYTE]
end

local function piece(r)
    local count, index = r:read("piece.count"), r:read("piece.index")
    local total, datagram = r:read("piece.total"), r:read("piece.datagram")
    local stride = math.ceil(total / count)
    r.tree:add(fields["piece.bytes"], r:take(math.min(stride, total - index * stride)))
    return string.format("Piece %d of %d of datagram %d", index + 1, count, datagram)
end

local function bundle(r)
    if r:left() > 0 and r.tvb(r.at, 1):uint() > 0 then
        return piece(r)
    end
    r:take(1)
    r.parts = {}
    while r:left() > 0 and not ends_bundle(r) do
        local length = r:read("bundle.length")
        r.parts[#r.parts + 1] = length > 0 and r:take(length):tvb() or refuse("an empty part")
    end
    return "Bundle of " .. #r.parts
end

-- The control planes' messages.

local controls = {}

function controls.Greeting(r)
    r:bits("greeting.heard", "greeting.reply", "greeting.copies")
    r:read("greeting.willingness", "greeting.interval", "greeting.validity", "greeting.lq", "greeting.boot")
    return "from " .. r:address("greeting.originator")
end

function controls.Fetch(r)
    local buckets = 0
    repeat
        r:read("fetch.hash")
        buckets = buckets + 1
    until r:left() == 0
    return "by " .. buckets .. " buckets"
end

-- Wireshark's OLSR dissector reads the messages once they have a packet header.
function controls.Transfer(r)
    local messages = r:take(r:left())
    local packet = ByteArray.new(string.format("%04x0000", 4 + messages:len())) .. messages:bytes()
    r.inner = { dissect = dissect_olsr, tvb = packet:tvb("Transferred messages") }
    return "of " .. messages:len() .. " bytes"
end

function controls.Copy(r)
    r.inner = { dissect = dissect_olsr, tvb = r:take(r:left()):tvb() }
    return "of a broadcast"
end

controls["Route request"] = function(r)
    r:read("request.hop_limit", "request.id")
    local target = r:address("request.target")
    for _ = 1, r:read("request.broken") do
        r:address("link.from")
        r:address("link.to")
    end
    return "for " .. target .. ": " .. r:route()
end

controls["Route reply"] = function(r)
    local sender = r:read("reply.sender")
    return r:read("reply.token") .. ": " .. r:route(nil, sender - 1)
end

function controls.Receipt(r)
    return "for reply " .. r:read("reply.token")
end

local function control(r)
    local kind = r:read("control")
    local name = CONTROLS[kind] or refuse("unknown control message " .. kind)
    return name .. " " .. controls[name](r)
end

-- A keyed mesh.

local SIGNED_BODIES = {
    [CHALLENGE] = { "session" },
    [INITIATION] = { "echo_index", "echo_counter", "session", "key", "noise" },
    [RESPONSE] = { "echo_index", "echo_counter", "session", "responder_session", "noise" },
}

local function dissect_mpolsr(tvb, pinfo, root)
    mpolsr.dissector:call(tvb, pinfo, root)
end

local function signed(r, kind)
    local tags = r:read("secure.tags")
    r:read("secure.index", "secure.counter")
    for _, name in ipairs(SIGNED_BODIES[kind] or {}) do
        r:read("secure." .. name)
    end
    if (kind == INITIATION or kind == RESPONSE) and r:left() > tags * TAG_LENGTH then
        r:read("secure.flags")
    end
    local rest = r:take(r:left() - tags * TAG_LENGTH)
    if kind == BROADCAST and rest:len() > 0 then
        local dissect = r.pinfo.dst_port == OLSR_PORT and dissect_olsr or dissect_mpolsr
        r.inner = { dissect = dissect, tvb = rest:tvb() }
    end
    for _ = 1, tags do
        r:read("secure.tag")
    end
    return KINDS[kind]
end

local function encrypted(r)
    r:read("secure.session")
    local nonce = r:read("secure.nonce")
    -- Nothing states the length. In a batch, the next datagram starts as this one does.
    local following = r.tvb:raw(0, 4) .. ByteArray.new(string.format("%08x", nonce + 1)):raw()
    r.stop = (r.tvb:raw():find(following, r.at + TAG_LENGTH + 1, true) or r.stop + 1) - 1
    local ciphertext = r:take(r:left() - TAG_LENGTH)
    if ciphertext:len() > 0 then
        r.tree:add(fields["secure.ciphertext"], ciphertext)
    end
    r:read("secure.tag")
    return string.format("Encrypted %d, %d bytes", nonce, ciphertext:len())
end

local BODIES = {
    [DATA] = data, [ACK] = ack, [PROBE] = probe, [CONTROL] = control, [NOTICE] = notice,
    [BROADCAST] = signed, [CHALLENGE] = signed, [INITIATION] = signed, [RESPONSE] = signed,
    [ENCRYPTED] = encrypted, [BUNDLE] = bundle, [COMPACT] = compact, [COMPACT_WITH_ACK] = compact,
    [TUNNEL - FIRST_BYTE] = tunnel,
}

-- Dissects the frame at the start of `tvb` by one of `bodies`, and returns its length and summary.
local function dissect_frame(tvb, pinfo, root, bodies)
    local r = reader(tvb, pinfo, root)
    local ok, summary = r:dissect(function()
        local first = r:bits("version", "kind")
        local kind = first - FIRST_BYTE
        local body = bodies[kind] or refuse(string.format("unexpected first byte 0x%02x", first))
        return body(r, kind)
    end)
    pinfo.cols.protocol, pinfo.cols.info = "MP-OLSR", summary
    if ok and r.inner then
        -- Wireshark marks a bad inner packet itself, and then raises an error.
        pcall(r.inner.dissect, r.inner.tvb, pinfo, root)
        summary = summary .. " | " .. tostring(pinfo.cols.info)
    end
    for index, part in ipairs(r.parts or {}) do
        local _, content = dissect_frame(part, pinfo, root, PARTS)
        summary = index == 1 and summary .. ": " .. content or summary
    end
    return r.at, summary
end

-- An OLSR packet starts with its own length, which tells it from a signed broadcast.
local function is_plain_olsr(tvb)
    local looks_signed = tvb:len() >= 2 and tvb(0, 1):uint() == FIRST_BYTE + BROADCAST
    return not looks_signed or tvb(0, 2):uint() == tvb:reported_len()
end

-- A capture made on a node sees what UDP GSO and GRO batch as one long datagram.
function mpolsr.dissector(tvb, pinfo, root)
    if pinfo.dst_port == OLSR_PORT and is_plain_olsr(tvb) then
        dissect_olsr(tvb, pinfo, root)
        return tvb:len()
    end
    local at, summaries = 0, {}
    while at < tvb:len() do
        local length, summary = dissect_frame(tvb(at):tvb(), pinfo, root, BODIES)
        at, summaries[#summaries + 1] = at + length, summary
    end
    if #summaries > 0 then
        pinfo.cols.info = (#summaries > 1 and #summaries .. " frames: " or "") .. summaries[1]
    end
    return at
end

udp_ports:add(MESH_PORT, mpolsr)
udp_ports:add(OLSR_PORT, mpolsr)
