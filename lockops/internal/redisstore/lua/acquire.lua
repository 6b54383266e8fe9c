-- Makes one attempt. Request: store.Claim. ARGV[3]: the minimum uptime in ms.
-- ARGV[4]: 1 if a Sentinel watches this server.

if not loadHolders() then
  return reply('not-a-lock', {detail = layout})
end
saveHolders()

local claim = request
local pinned = claim.phase == 'confirm' or claim.phase == 'restore'
local tends = claim.kind == 'tended' and claim.who.host .. ':' .. claim.who.pid or nil
local receipts = redis.call('ZMSCORE', receiptsKey, claim.id, claim.id .. '!')
if receipts[1] or receipts[2] then
  return reply('not-held')
end
local lastFence, lastSuccess, replacer = unpack(redis.call('HMGET', historyKey, 'fence', 'success', 'replacer'))
lastFence, replacer = tonumber(lastFence) or 0, decodeRecord(replacer)

local function writeHistory(field, value)
  redis.call('HSET', historyKey, 'v', FORMAT, field, value)
  keepFor(historyKey, HISTORY_LIFE)
end

local function takeTicket()
  local last = redis.call('ZRANGE', queueKey, -1, -1, 'WITHSCORES')[2]
  return math.max(micros, (last or 0) + 1, replacer and replacer.ticket + 1 or 0)
end

local ticket = tonumber(claim.ticket) or claim.wait and takeTicket() or math.huge

local function pollInterval(position, listening)
  local foreign = holders[1] and not holders[1].who
  local interval = NEAR_POLL
  if position == 1 and (foreign or not listening) then
    interval = QUICK_POLL
  elseif listening then
    interval = math.min(math.max(position * POLL_PER_PLACE, NEAR_POLL), FAR_POLL)
  end
  for _, holder in ipairs(position == 1 and holders or {}) do
    if holder.expires > 0 then
      interval = math.min(interval, holder.expires - now + 1)
    end
  end
  return interval
end

local function enqueue(head)
  redis.call('ZADD', queueKey, digits(ticket), claim.id)
  local listening = (listeners(claim.id) or 0) > 0
  head.position = redis.call('ZRANK', queueKey, claim.id) + 1
  head.retry_in = pollInterval(head.position, listening)
  redis.call('HSET', waitersKey, claim.id, cjson.encode({
    v = FORMAT, id = claim.id, ticket = digits(ticket), mode = claim.mode, slots = claim.slots,
    replace = claim.replace, who = claim.who, listening = listening, expires = now + head.retry_in + ANSWER_TIME,
  }))
  redis.call('PEXPIRE', queueKey, FAR_POLL + ANSWER_TIME)
  redis.call('PEXPIRE', waitersKey, FAR_POLL + ANSWER_TIME)
end

-- Returns nil for none, since cjson would encode an empty list as an object.
local function slotsOfOthers(own)
  local slots = {}
  for _, holder in ipairs(holders) do
    slots[#slots + 1] = holder ~= own and holder.slot or nil
  end
  return slots[1] and slots
end

local function verdict(granted, holder, queued, transient)
  local head = {
    granted = granted, holders = #holders, transient = transient, retry_in = QUICK_POLL,
    last_success = tonumber(lastSuccess), ticket = claim.wait and digits(ticket),
  }
  if queued then
    enqueue(head)
  end
  if claim.slots and claim.phase == 'vote' then
    head.taken = slotsOfOthers(granted and holder)
  end
  if granted and (ARGV[2] == 'cluster' or ARGV[4] == '1') then
    local info = redis.pcall('INFO', 'replication')
    head.unreplicated = type(info) == 'string' and info:find('connected_slaves:0', 1, true) ~= nil
  end
  return reply('ok', head, {holder})
end

-- Refuses a confirmation. Only a new vote can tell whether the lock is held.
local function voteAgain()
  return verdict(false, holders[1], false, true)
end

local function grant(holder, hold, nested)
  if not hold then
    hold = {id = claim.id, kind = claim.kind, tends = tends, tentative = true, parents = nested and claim.parents or nil}
    holder.holds[#holder.holds + 1], holder.count = hold, holder.count + 1
    byHold[hold.id] = holder
  end
  hold.attempt, hold.via = math.max(hold.attempt or 0, claim.attempt), claim.via
  if claim.phase == 'vote' then
    extend(holder, hold, math.min(claim.ttl, VOTE_LIFE))
    saveHolders()
    -- A voter keeps its place, because the quorum may yet fail.
    return verdict(true, holder, claim.wait)
  end

  if pinned then
    holder.fence, hold.parents = claim.fence, claim.parents
  end
  hold.tentative, hold['until'] = nil, hold.kind == 'job' and hold['until'] or nil
  hold.pending = claim.pending
  hold.keep = hold.keep or claim.min_hold and now + claim.min_hold
  holder.ttl = math.max(holder.ttl or 0, claim.ttl)
  holder.expires = math.max(holder.expires, hold.keep or 0)
  extend(holder, hold, claim.ttl)
  saveHolders()
  writeHistory('fence', digits(math.max(lastFence, holder.fence)))
  if claim.wait and dequeue(claim.id) and holder.mode ~= 'exclusive' then
    wakeNext()
  end
  return verdict(true, holder)
end

local function describe(holder)
  local fence = math.max(lastFence + 1, micros)
  for _, other in ipairs(holders) do
    fence = math.max(fence, (other.fence or 0) + 1)
  end
  holder.v, holder.who, holder.since, holder.fence = FORMAT, claim.who, now, digits(fence)
end

local function enclosingHolder()
  for _, id in ipairs(claim.parents or {}) do
    if byHold[id] then
      return byHold[id]
    end
  end
end

-- A token stands for one job at a time, and for one tended process.
local function findRival(holder, nested)
  for _, hold in ipairs(holder.holds) do
    if (claim.join and not nested and hold.kind == 'job')
        or (claim.kind == 'tended' and claim.owner ~= claim.id and not pinned and hold.tends and hold.tends ~= tends) then
      return hold
    end
  end
end

local function reenter(holder)
  local nested, jobs = enclosingHolder() == holder, 0
  for _, hold in ipairs(holder.holds) do
    jobs = jobs + (hold.kind == 'job' and 1 or 0)
  end
  local rival = findRival(holder, nested)
  if claim.join and not nested and not pinned and (holder.resting or jobs >= holder.count) then
    return reply('nothing-to-join')
  elseif rival or holder.resting or (pinned and (holder.slot or 0) ~= claim.slot)
      or (not holder.v and holder.expires == 0) then
    return verdict(false, holder, false, pinned or rival and (rival.tentative or rival.pending))
  elseif holder.mode ~= 'exclusive' and claim.mode ~= 'shared'
      and (claim.mode ~= holder.mode or claim.slots ~= holder.slots) then
    return reply('mode-conflict', nil, {holder})
  end
  if not holder.v then
    describe(holder)
  end
  return grant(holder, nil, nested)
end

-- Returns false if a later replacing claim has come.
local function supersedeEarlier()
  if replacer and replacer.id ~= claim.id then
    local theirs = tonumber(replacer.ticket)
    if theirs > ticket or (theirs == ticket and replacer.id > claim.id) then
      return false
    elseif dequeue(replacer.id) then
      notify(replacer.id, 'check')
    end
  end
  writeHistory('replacer', cjson.encode({v = FORMAT, id = claim.id, ticket = digits(ticket), who = claim.who}))
  return true
end

-- Returns a refusal if the server may have restarted and forgotten live locks.
local function tooYoung()
  local wanted = tonumber(ARGV[3])
  if wanted == 0 or claim.phase == 'restore' then
    return nil
  end
  local info = redis.pcall('INFO', 'server')
  local seconds = type(info) == 'string' and info:match('uptime_in_seconds:(%d+)')
  if not seconds then
    return reply('uptime-unknown')
  end
  -- INFO subtracts whole seconds, so this is the least that the uptime can be.
  local uptime = (seconds - 1) * 1000 + now % 1000
  return uptime < wanted and reply('too-young', {detail = seconds}) or nil
end

local function freeSlot()
  local taken, slot = {}, pinned and claim.slot or 0
  for _, holder in ipairs(holders) do
    taken[holder.slot or 0] = true
  end
  while taken[slot] and not pinned do
    slot = slot + 1
  end
  return not taken[slot] and slot
end

local function admit()
  for _, holder in ipairs(claim.slots and holders or {}) do
    if holder.slots and holder.slots ~= claim.slots then
      return reply('mode-conflict', nil, {holder})
    end
  end
  if claim.replace and not supersedeEarlier() and not pinned then
    return reply('superseded', {by = replacer.who})
  end
  local slot = claim.slots and freeSlot()
  if pinned then
    if slot == false or not admits(occupancy(), claim) then
      return voteAgain()
    end
  else
    local ready, behind, room = walk(ticket, claim.id)
    if behind or not admits(room, claim) then
      call(ready)
      local settled = occupancy(true)
      local transient = admits(settled, claim) and not (settled.count > 0 and behind and behind.listening)
      return verdict(false, holders[1], claim.wait, transient)
    end
  end
  local refusal = tooYoung()
  if refusal then
    return refusal
  end
  local holder = {
    owner = claim.owner, count = 0, layout = claim.layout, mode = claim.mode,
    slots = claim.slots, slot = slot, expires = 0, holds = {},
  }
  describe(holder)
  addHolder(holder)
  return grant(holder)
end

-- Reports whether the fence to confirm is out of date. A later one does no harm
-- only if its holder came beside ours, which has been here since before that.
local function overtaken()
  local fence, own = tonumber(claim.fence), byOwner[claim.owner]
  if fence > lastFence then
    return false
  elseif not own or tonumber(own.fence or 0) > fence then
    return true
  end
  local used = fence == lastFence
  for _, other in ipairs(holders) do
    used = used or (other ~= own and other.fence == claim.fence)
  end
  return used and isVote(own)
end

local holder, hold = findHold(claim.id)
if hold and hold.via and claim.via and hold.via ~= claim.via then
  return reply('listed-twice')
elseif hold and claim.phase == 'confirm' and hold.attempt > claim.attempt then
  return voteAgain()
elseif hold and pinned and (holder.owner ~= claim.owner or (holder.slot or 0) ~= claim.slot) then
  -- This node voted for something else than the quorum chose.
  dropHold(holder, hold)
  saveHolders()
  hold = nil
end
if claim.phase == 'confirm' and overtaken() then
  return voteAgain()
elseif hold then
  return grant(holder, hold)
end

holder = byOwner[claim.owner] or claim.owner == claim.id and not pinned and enclosingHolder()
if holder then
  return reenter(holder)
elseif claim.join and not pinned then
  return reply('nothing-to-join')
end
return admit()
