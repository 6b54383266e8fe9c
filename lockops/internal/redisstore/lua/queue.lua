-- The queue: a sorted set of IDs by ticket, and a hash of their records.
-- Pub/sub goes through pcall, since an ACL may forbid it.

local function channelOf(id)
  return lockKey .. ':redlockctl:wake:' .. id
end

local function notify(id, message)
  redis.pcall('PUBLISH', channelOf(id), message)
end

-- Returns nil if it cannot be known.
local function listeners(id)
  return redis.pcall('PUBSUB', 'NUMSUB', channelOf(id))[2]
end

local function dequeue(id)
  if redis.call('ZREM', queueKey, id) == 1 then
    redis.call('HDEL', waitersKey, id)
    return true
  end
end

local function liveWaiter(id)
  local waiter = decodeRecord(redis.call('HGET', waitersKey, id))
  if waiter and waiter.expires > now and not (waiter.listening and listeners(id) == 0) then
    return waiter
  end
end

local function isUnfinished(holder)
  return holder.count == 1 and holder.holds[1] and (holder.holds[1].tentative or holder.holds[1].pending)
end

local function enter(room, guest)
  room.mode = (room.count == 0 or room.mode == guest.mode) and guest.mode or 'exclusive'
  room.slots, room.count = guest.slots, room.count + 1
end

local function admits(room, guest)
  if room.count == 0 then
    return true
  elseif room.mode ~= guest.mode or guest.mode == 'exclusive' then
    return false
  end
  return guest.mode == 'shared' or (room.slots == guest.slots and room.count < guest.slots)
end

local function occupancy(finishedOnly)
  local room = {count = 0}
  for _, holder in ipairs(holders) do
    if not (finishedOnly and isUnfinished(holder)) then
      enter(room, holder)
    end
  end
  return room
end

-- Walks the waiters ahead of a ticket and drops the dead. Returns those who can
-- go now, the first who cannot, and the room as it would then be.
local function walk(ticket, ownID)
  local room, ready, index = occupancy(), {}, 0
  while true do
    local id, score = unpack(redis.call('ZRANGE', queueKey, index, index, 'WITHSCORES'))
    if not id or tonumber(score) > ticket or (tonumber(score) == ticket and id >= ownID) then
      return ready, nil, room
    elseif id == ownID or byHold[id] then
      index = index + 1
    else
      local waiter = liveWaiter(id)
      if not waiter then
        dequeue(id)
      elseif admits(room, waiter) then
        enter(room, waiter)
        ready[#ready + 1], index = waiter, index + 1
      else
        return ready, waiter, room
      end
    end
  end
end

-- A waiter that is called and does not come, being frozen, loses its place.
local function call(ready)
  for _, waiter in ipairs(ready) do
    if not waiter.called then
      waiter.called = true
      if waiter.listening then
        waiter.expires = math.min(waiter.expires, now + ANSWER_TIME)
      end
      redis.call('HSET', waitersKey, waiter.id, cjson.encode(waiter))
      notify(waiter.id, 'check')
    end
  end
end

-- The first waiter left behind is told to keep watch, in case the others fail.
local function wakeNext()
  local ready, behind = walk(math.huge, '')
  call(ready)
  if behind and behind.expires > now + NEAR_POLL + ANSWER_TIME then
    notify(behind.id, 'soon')
  end
end
