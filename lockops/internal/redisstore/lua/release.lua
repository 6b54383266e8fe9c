-- Drops one hold, or leaves the queue. Request: store.Release.

local released, barred = unpack(redis.call('ZMSCORE', receiptsKey, request.id, request.id .. '!'))
if released then
  return reply('ok')
elseif not loadHolders() then
  return reply('not-a-lock', {detail = layout})
end
local outcome = request.outcome

local function recordRun(held)
  local started = now - outcome.duration
  local last = not held and decodeRecord(redis.call('HGET', historyKey, 'last_run'))
  if last and last.started > started then
    return
  end
  redis.call('HSET', historyKey, 'v', FORMAT, 'last_run', cjson.encode({
    v = FORMAT, host = outcome.host, started = started, duration = outcome.duration, exit_code = outcome.exit_code,
  }))
  if outcome.exit_code == 0 and not outcome.killed then
    redis.call('HSET', historyKey, 'success', started)
  end
  keepFor(historyKey, math.max(HISTORY_LIFE, outcome.retain or 0))
end

local function dropNested(holder)
  for i = #holder.holds, 1, -1 do
    local hold = holder.holds[i]
    for _, parent in ipairs(hold.parents or {}) do
      if parent == request.id then
        writeReceipt(hold.id .. '!', RECEIPT_LIFE)
        dropHold(holder, hold)
        break
      end
    end
  end
end

local function undoAttempt()
  local holder, hold = findHold(request.id)
  if hold and hold.attempt == request.attempt then
    dropHold(holder, hold)
    -- Waking anyone for a vote would set the contenders waking each other.
    if hold.tentative then
      saveHolders()
    else
      saveAndWake()
    end
  end
  return reply('ok')
end

local function newest(holder, kind)
  for i = #holder.holds, 1, -1 do
    if holder.holds[i].kind == kind then
      return holder.holds[i]
    end
  end
end

local function releaseByOwner()
  local holder, hold = findOwner(request.owner)
  if not holder then
    return reply('not-held')
  end
  if request.hold then
    holder, hold = findHold(request.hold)
    if not hold then
      return reply('not-held')
    end
  end
  hold = hold or newest(holder, 'fixed') or newest(holder, 'tended')
  if (hold and hold.kind == 'job') or (not hold and holder.count <= #holder.holds) then
    return reply('held-by-job')
  end
  writeReceipt(request.id, RECEIPT_LIFE)
  if hold and hold.kind == 'tended' then
    -- Its process may not look before its next renewal.
    writeReceipt(hold.id, RECEIPT_LIFE + (holder.ttl or 0))
    notify(hold.id, 'check')
  elseif hold then
    writeReceipt(hold.id, RECEIPT_LIFE)
  end
  dropHold(holder, hold)
  saveAndWake()
  return reply('ok')
end

local function releaseHold()
  local holder, hold = findHold(request.id)
  local queued = dequeue(request.id)
  if not hold then
    if request.bar and not barred then
      writeReceipt(request.id .. '!', RECEIPT_LIFE)
    end
    if outcome and (outcome.killed or request.witness) then
      recordRun(false)
    end
    if queued then
      wakeNext()
    end
    return reply('not-held')
  end
  writeReceipt(request.id, RECEIPT_LIFE)
  if outcome and outcome.killed then
    dropNested(holder)
  end
  if outcome and not hold.parents then
    recordRun(true)
  end
  dropHold(holder, hold, outcome and outcome.started)
  saveAndWake()
  return reply('ok')
end

if request.attempt then
  return undoAttempt()
elseif request.owner then
  return releaseByOwner()
end
return releaseHold()
