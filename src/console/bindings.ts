const disabled = document.body.dataset.disabledBindings?.split(' ') ?? [];

/** Whether the gateway's `disable-bindings` leaves this binding on. */
export const offers = (binding: string): boolean => !disabled.includes(binding);

export const HAS_TUNNEL = offers('websocket') || offers('post');
