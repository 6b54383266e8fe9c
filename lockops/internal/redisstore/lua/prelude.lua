-- Opens every script.
-- KEYS: lock, holders, history, receipts, queue, waiters. renew gets two.
-- ARGV[1]: the request, as JSON. ARGV[2]: "cluster" on a Cluster node.
-- Reply: a JSON head with a status, then an owner and a JSON record per holder.

local FORMAT = 1
local VOTE_LIFE = 1500
local ANSWER_TIME = 1000
local QUICK_POLL = 100
local NEAR_POLL = 400
local POLL_PER_PLACE = 40
local FAR_POLL = 10000
local RECEIPT_LIFE = 60000
local HISTORY_LIFE = 2592000000
local DEFAULT_TTL = 30000

local lockKey, holdersKey, historyKey, receiptsKey, queueKey, waitersKey = unpack(KEYS)
local request = cjson.decode(ARGV[1])
local time = redis.call('TIME')
local micros = time[1] * 1000000 + time[2]
local now = math.floor(micros / 1000)

-- Fences and tickets travel as text: Lua and cjson would print them as 1.8e+15.
local function digits(number)
  return string.format('%.0f', number)
end

-- A record of another format counts as absent, which leaves its holder in the
-- way like one from another library.
local function decodeRecord(text)
  local ok, record = pcall(cjson.decode, text or '')
  if ok and type(record) == 'table' and record.v == FORMAT then
    return record
  end
end

-- The owner stays outside the JSON, since another library's may be any bytes.
local function encodeHolder(holder)
  local owner, holds = holder.owner, holder.holds
  holder.owner, holder.holds = nil, holds[1] and holds
  local text = cjson.encode(holder)
  holder.owner, holder.holds = owner, holds
  return text
end

local function reply(status, head, shown)
  head = head or {}
  head.status, head.now = status, now
  local parts = {cjson.encode(head)}
  for _, holder in ipairs(shown or {}) do
    parts[#parts + 1] = holder.owner
    parts[#parts + 1] = encodeHolder(holder)
  end
  return parts
end

local function keepFor(key, life)
  if redis.call('PTTL', key) < life then
    redis.call('PEXPIRE', key, life)
  end
end
