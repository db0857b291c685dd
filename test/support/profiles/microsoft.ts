import { advertising } from './advertised.js';

export const microsoft = () => advertising('UIDPLUS MOVE ID UNSELECT CHILDREN IDLE NAMESPACE LITERAL+');
